"""The multi-objective evolution strategy."""
