"""The named algorithms, each composed from the operators."""
