"""Studies that run from a checkout: `python -m experiments.NAME`."""
