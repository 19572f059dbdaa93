"""The problems that `adaptive` is never tuned on."""

HELD_OUT = (
    *("ZDT3", "DTLZ1", "DTLZ4", "DTLZ5", "DTLZ6", "DTLZ7"),
    *("WFG2", "WFG3", "WFG4", "WFG5", "WFG6", "WFG7"),
    *("BNH", "TNK", "OSY", "WELDED_BEAM", "CAR_SIDE_IMPACT", "SPEED_REDUCER", "DISC_BRAKE"),
)
