"""Problems whose evidence is in the literature, as PyMC models at PyMC's own starting points."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks.modes.cases import Case
from benchmarks.modes.planets import planets
from benchmarks.quadrature import log_normal


def egg_box() -> Case:
    """Eighteen equal peaks, some of them cut by the prior's edges."""
    with pm.Model() as model:
        x = pm.Uniform("x", 0, 10 * np.pi, shape=2)
        pm.Potential("likelihood", (2 + pt.cos(x[0] / 2) * pt.cos(x[1] / 2)) ** 5)
    return Case("egg_box", model, lambda: (235.856, 0.0005))


def shells(d: int) -> Case:
    """Two thin spherical shells."""
    centre = 3.5 * np.eye(d)[0]
    with pm.Model() as model:
        x = pm.Uniform("x", -6, 6, shape=d)
        radii = [pt.sqrt(((x - side * centre) ** 2).sum()) for side in (1, -1)]
        pm.Potential("likelihood", pt.logaddexp(*(log_normal(r, 2, 0.1) for r in radii)))
    value = {2: -1.746, 10: -14.590, 30: -60.128}[d]
    return Case(f"shells{d}", model, lambda: (value, 0.0005))


PUBLISHED: dict[str, Callable[[], Case]] = {
    "egg_box": egg_box,
    **{f"shells{d}": partial(shells, d) for d in (2, 10, 30)},
    "planets0": partial(planets, 1, 0, broad=False),
    "planets1_narrow": partial(planets, 1, 1, broad=False),
    "planets1_broad": partial(planets, 1, 1, broad=True),
    "planets1_broad_set4": partial(planets, 4, 1, broad=True),
    "planets2_narrow": partial(planets, 1, 2, broad=False),
    "planets2_broad": partial(planets, 1, 2, broad=True),
}
