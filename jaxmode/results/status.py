"""Why a run ended."""

import enum


class Status(enum.StrEnum):
    """Why a run ended, or why it has no feasible point. Each member equals its string."""

    RUNNING = "running"
    BUDGET = "budget"
    TIME = "time"
    STAGNATION = "stagnation"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    EXHAUSTED = "exhausted"
    INFEASIBLE = "infeasible"
    NO_FINITE_VALUES = "no_finite_values"


MEANINGS = {
    Status.RUNNING: "The run is not finished.",
    Status.BUDGET: "The budget of evaluations is spent.",
    Status.TIME: "The time limit was reached.",
    Status.STAGNATION: "The front stopped improving.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.INTERRUPTED: "The run was interrupted; this is the front so far.",
    Status.ERROR: "An error ended the run; this is the front so far.",
    Status.EXHAUSTED: "The space is used up: no candidate is left that has not been evaluated.",
    Status.INFEASIBLE: (
        "No feasible point was found; these violate the constraints least. Check their signs "
        "(g <= 0 is feasible), raise the budget, or pass a feasible start."
    ),
    Status.NO_FINITE_VALUES: (
        "Every evaluation failed or gave NaN or infinity. Check the objective and the bounds."
    ),
}
COLLAPSED = (
    "The front collapsed when it was measured on fresh noise: the search had mostly found lucky "
    "draws. The values shown are the fresh ones. Average more draws in each evaluation, raise the "
    "budget, or try moes(), which compares candidates on the same noise."
)
NOTABLY_IDLE = 0.2
IDLE = (
    "The workers were idle for {share:.0%} of the time. If the calls are slow and differ in "
    "length, asynchronous=True keeps them busy."
)
