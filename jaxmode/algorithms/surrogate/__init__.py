"""The default algorithm for small budgets, and its parts."""
