"""Design problems. Each returns its objectives and its constraints, relative to their limits."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmode.modelling.problem import Problem
from jaxmode.problems.benchmark import Benchmark


def _welded_beam(x: Array) -> tuple:
    """The two-objective form of Deb and Sundar (2006), in inches and pounds."""
    weld, length, height, breadth = x
    load, overhang = 6000, 14
    cost = 1.10471 * weld**2 * length + 0.04811 * height * breadth * (overhang + length)
    deflection = 2.1952 / (height**3 * breadth)
    throat = 2**0.5 * weld * length
    radius = jnp.hypot(length, weld + height) / 2
    direct = load / throat
    polar_moment = throat * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsional = load * (overhang + length / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + torsional**2 + direct * torsional * length / radius)
    bending = 6 * load * overhang / (height**2 * breadth)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * breadth**3
    g = shear / 13600 - 1, bending / 30000 - 1, (weld - breadth) / 4.875, 1 - buckling / load
    return (cost, deflection), g


def _car_side_impact(x: Array) -> tuple:
    """The three-objective form of Jain and Deb (2014), after Gu et al. (2001)."""
    x1, x2, x3, x4, x5, x6, x7 = x
    weight = 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 1e-5 * x6 + 2.73 * x7
    pubic_force = 4.72 - 0.5 * x4 - 0.19 * x2 * x3
    pillar_speed = 10.58 - 0.674 * x1 * x2 - 0.67275 * x2
    door_speed = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6
    abdomen_load = 1.16 - 0.3717 * x2 * x4 - 0.0092928 * x3
    upper_chest = 0.261 - (0.0159 * x2 + 0.06486) * x1 - 0.019 * x2 * x7
    upper_chest += 0.0144 * x3 * x5 + 0.0154464 * x6
    middle_chest = 0.214 - 0.0587118 * x1 + 0.030408 * x3 + (0.00817 - 0.00364 * x6) * x5
    middle_chest += (0.03099 * x6 - 0.018 * x7 - 0.018 * x2) * x2
    lower_chest = 0.74 - 0.61 * x2 - 0.031296 * x3 - 0.031872 * x7 + 0.227 * x2**2
    upper_rib = 28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 1.27296 * x6 - 2.68065 * x7
    middle_rib = 35.31728 + 2.95 * x3 - 5.057 * x1 * x2 - 3.795 * x2 - 3.4431 * x7
    lower_rib = 46.36 - 9.9 * x2 - 4.4505 * x1
    shares = (
        abdomen_load,
        *(chest / 0.32 for chest in (upper_chest, middle_chest, lower_chest)),
        *(rib / 32 for rib in (upper_rib, middle_rib, lower_rib)),
        pubic_force / 4,
        pillar_speed / 9.9,
        door_speed / 15.7,
    )
    return (weight, pubic_force, (pillar_speed + door_speed) / 2), jnp.stack(shares) - 1


def _speed_reducer(x: Array) -> tuple:
    """Golinski's (1970) gearbox, in the two-objective form of Coello Coello and Pulido (2005)."""
    face, module, teeth, length1, length2, shaft1, shaft2 = x
    pitch = module * teeth
    volume = 0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
    volume += 7.477 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
    volume += 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    stress1 = jnp.sqrt((745 * length1 / pitch) ** 2 + 1.69e7) / (0.1 * shaft1**3)
    stress2 = jnp.sqrt((745 * length2 / pitch) ** 2 + 1.575e8) / (0.1 * shaft2**3)
    shares = (
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * length1**3 / (pitch * shaft1**4),
        1.93 * length2**3 / (pitch * shaft2**4),
        pitch / 40,
        face / (12 * module),
        5 * module / face,
        (1.5 * shaft1 + 1.9) / length1,
        (1.1 * shaft2 + 1.9) / length2,
        stress1 / 1300,
        stress2 / 1100,
    )
    return (volume, stress1), jnp.stack(shares) - 1


def _disc_brake(x: Array) -> tuple:
    """The multiple-disc brake of Osyczka and Kundu (1995), as Ray and Liew (2002) state it."""
    inner, outer, force, surfaces = x
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    # The two differences vanish together where the radii meet; their ratio does not.
    lever = (outer**2 + outer * inner + inner**2) / (outer + inner)
    f = 4.9e-5 * squares * (surfaces - 1), 9.82e6 / (force * surfaces * lever)
    g = (
        1 - (outer - inner) / 20,
        2.5 * (surfaces + 1) / 30 - 1,
        force / (3.14 * squares) / 0.4 - 1,
        2.22e-3 * force * cubes / squares**2 - 1,
        1 - 2.66e-2 * force * surfaces * lever / 900,
    )
    return f, g


class _Design(NamedTuple):
    function: Callable[[Array], tuple]
    objectives: tuple[str, ...]
    bounds: dict[str, tuple[float, float]]
    integer: tuple[str, ...] = ()


FAMILY = {
    "WELDED_BEAM": _Design(
        _welded_beam,
        ("cost", "deflection"),
        {"weld": (0.125, 5), "length": (0.1, 10), "height": (0.1, 10), "breadth": (0.125, 5)},
    ),
    "CAR_SIDE_IMPACT": _Design(
        _car_side_impact,
        ("weight", "pubic force", "mean speed"),
        {
            "pillar inner": (0.5, 1.5),
            "pillar reinforcement": (0.45, 1.35),
            "floor side inner": (0.5, 1.5),
            "cross members": (0.5, 1.5),
            "door beam": (0.875, 2.625),
            "door beltline": (0.4, 1.2),
            "roof rail": (0.4, 1.2),
        },
    ),
    "SPEED_REDUCER": _Design(
        _speed_reducer,
        ("volume", "stress"),
        {
            "face width": (2.6, 3.6),
            "module": (0.7, 0.8),
            "teeth": (17, 28),
            "shaft 1 length": (7.3, 8.3),
            "shaft 2 length": (7.3, 8.3),
            "shaft 1 diameter": (2.9, 3.9),
            "shaft 2 diameter": (5, 5.5),
        },
        integer=("teeth",),
    ),
    "DISC_BRAKE": _Design(
        _disc_brake,
        ("mass", "stopping time"),
        {"inner": (55, 80), "outer": (75, 110), "force": (1000, 3000), "surfaces": (2, 20)},
        integer=("surfaces",),
    ),
}


def build(name: str) -> Benchmark:
    """Return one of the designs."""
    design = FAMILY[name]
    lower, upper = zip(*design.bounds.values(), strict=True)
    problem = Problem(
        design.function,
        lower,
        upper,
        constraints=True,
        integer=[variable in design.integer for variable in design.bounds],
        variable_names=list(design.bounds),
        objective_names=design.objectives,
        name=name,
    )
    return Benchmark(problem, len(design.objectives), None)
