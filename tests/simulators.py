"""Objectives for worker processes, which import them by name."""

import os


def healthy(x):
    return x[0] + x[1] ** 2, 1 - x[0] + x[2] ** 2


def raises(x):
    if x[2] > 0.97:
        raise ZeroDivisionError("the mesh folded")
    return healthy(x)


def dies(x):
    if x[2] == 1:
        os._exit(1)
    return healthy(x)


def dies_or_tells_its_process(x):
    return dies(x), {"pid": os.getpid()}
