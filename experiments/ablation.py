"""What each part of `adaptive` adds, on three suites."""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from experiments import coco, common, peers, stepping
from jaxmode import problems
from jaxmode.algorithms.adaptive.algorithm import Adaptive, Tuning
from jaxmode.algorithms.adaptive.moves import MOVES
from jaxmode.files.tables import Table
from jaxmode.operators import density
from jaxmode.operators.points import Points

BUDGETS, COCO_BUDGET, SEEDS = (6_000, 50_000), 10_000, range(100, 105)
SUITES = {
    "CEC 2007": [name for name in problems.names("cec2007") if not name.endswith("M5")],
    "UF": problems.names("cec2009"),
}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Ablated(Adaptive):
    """`adaptive` with parts switched off. The switches are data, so all variants compile once."""

    changes: dict[str, Any]
    duels: Any
    prunes: Any

    @property
    def tuning(self) -> Tuning:
        """The changed constants."""
        return Tuning(**self.changes)

    def present(self, memory: dict[str, Array], pool: Points) -> Array:
        """Without duels, everyone is."""
        return super().present(memory, pool) | ~self.duels

    def cut_front(self, front: density.Front, count: Array | int, new: int | None = None) -> Array:
        """Without pruning, cut once by crowding distance."""
        own = super().cut_front(front, count, new)
        return jnp.where(self.prunes, own, density.cut_by_crowding(front, count))


def without(duels: bool = True, prunes: bool = True, **changes: Any) -> Ablated:
    """Return a variant."""
    return Ablated("ablated", None, None, dataclasses.asdict(Tuning()) | changes, duels, prunes)


def without_move(move: Any) -> Ablated:
    """Return the variant in which a move gets no trials."""
    weights = zip(MOVES, Tuning().weights, strict=True)
    return without(weights=tuple(0.0 if own is move else weight for own, weight in weights))


VARIANTS = {
    "nothing": without(),
    **{move.__name__.replace("_", " "): without_move(move) for move in MOVES},
    "shares by success": without(sharpness=0.0),
    "inheritance (fresh rates each time)": without(redraw=1.0),
    "bases on the first front": without(from_leaders=0.0),
    "early bases at the mean": without(from_centre=0.0),
    "duels": without(duels=False),
    "pruning (crowding instead)": without(prunes=False),
}


def measure(name: str, budget: int, count: int) -> list[float]:
    """Return the first `count` variants' median IGD+ on a problem, or their shares on COCO."""
    variants = list(VARIANTS.values())[:count]
    if name == "coco":
        found = (coco.precisions(v, 10, 1, budget, range(1, coco.FUNCTIONS + 1)) for v in variants)
        return [float(coco.share_reached(own).mean()) for own in found]
    problem = problems.get(name)
    with jax.enable_x64(True):
        runs = [stepping.fronts(problem, variant, budget, SEEDS) for variant in variants]
    return [float(np.median([problems.score(name, f)["igd_plus"] for f in own])) for own in runs]


def main() -> None:
    """Take each part away in turn."""
    arguments = common.parse(__doc__)
    suites, count = SUITES, len(VARIANTS)
    budgets: tuple[int, ...] = BUDGETS
    if arguments.quick:
        suites, budgets, count = {"UF": ["UF1"]}, (400,), 2
    tasks = [("coco", COCO_BUDGET, count)] * (not arguments.quick)
    tasks += [(name, b, count) for b in budgets for names in suites.values() for name in names]
    found, rows = peers.run_all(measure, tasks, arguments.work / "ablation"), []
    for index, label in enumerate(list(VARIANTS)[:count]):
        row: dict[str, Any] = {"without": label}
        ratios = {task[:2]: own[index] / own[0] for task, own in found.items() if task[0] != "coco"}
        for budget, (suite, names) in itertools.product(budgets, suites.items()):
            mean = np.exp(np.log([ratios[name, budget] for name in names]).mean())
            row[f"{suite}, {budget:,}"] = f"{mean:.2f}"
        worst = max(ratios, key=ratios.__getitem__)
        row["most hurt"] = f"{worst[0]} × {ratios[worst]:.3g}" if index else ""
        if not arguments.quick:
            row["bbob-biobj"] = f"{found[tasks[0]][index]:.3f}"
        rows.append(row)
    common.write_page(
        arguments.out / "ablation.md",
        "What each part of adaptive adds",
        "Made by `python -m experiments.ablation`. For CEC 2007 (two and three objectives) and UF, "
        f"the figure is the\nratio of median IGD+ over {len(SEEDS)} seeds at that many "
        "evaluations, as a geometric mean over the problems: above 1,\nthe part helps. For "
        f"bbob-biobj it is the [share of targets](coco.md) on instance 1 at {COCO_BUDGET:,} "
        "evaluations.",
        Table("Ablation", rows),
    )


if __name__ == "__main__":
    main()
