"""The default algorithm for large budgets, and its parts."""
