"""Benchmark problems, their true fronts and their scores.

>>> from jaxmode import problems
>>> problems.get("dtlz2", variables=30, objectives=5)
Problem(DTLZ2, 30 variables)
"""

from jaxmode.problems.catalogue import front, get, names, score

__all__ = ["front", "get", "names", "score"]
