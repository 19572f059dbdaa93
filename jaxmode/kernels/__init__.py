"""Internal machinery that makes the operators fast: sort keys, bitsets, barriers, random bits."""
