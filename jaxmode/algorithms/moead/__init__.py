"""MOEA/D."""
