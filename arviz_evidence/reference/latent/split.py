"""Choose the latent variables: those in which, given the rest, the posterior is nearly normal."""

from math import prod

import numpy as np

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.density import Density

_PAIRS = 6
# Arbitrary: about the variance of log(q/g) that a flow leaves for each dimension.
_FLOW_MISFIT = 0.03
# The flow takes at most this many continuous hyperparameters, and this many at next to no cost.
_MOST_HYPER, _FREE_HYPER = 150, 24
# With fewer latent variables than this, a dense column of their Hessian costs little.
_FEW_LATENT = 300


def choose_latent(density: Density, points: Array) -> list[str]:
    """Name the latent variables, in the model's order, judging by some (n, d) draws."""
    layout = density.layout
    sizes = {name: prod(shape) for name, shape in layout.shapes.items() if prod(shape) > 1}
    if len(layout.shapes) - len(sizes) > _MOST_HYPER:
        sizes = {name: prod(shape) for name, shape in layout.shapes.items()}
    if not sizes:
        return []
    gradient = density.gradient_by(list(sizes))
    places = Layout({name: (size,) for name, size in sizes.items()}).columns
    first, second = np.split(points[thinned(len(points), 2 * _PAIRS)], 2)
    slopes = gradient(np.vstack([first, second]))
    if not np.isfinite(slopes).all():
        return []
    precision = (slopes**2).mean(axis=0) + 1e-300

    def misfit(names: list[str]) -> float:
        """Estimate a normal's misfit from how far the gradient is from a line between two draws.

        For a cubic term, the square of that distance is 4.5 times the variance of log(q/g).
        """
        moved = np.concatenate([layout.columns[name].ravel() for name in names])
        read = np.concatenate([places[name] for name in names])
        end = first.copy()
        end[:, moved] = second[:, moved]
        bend = slopes[:_PAIRS] + gradient(end) - 2 * gradient((first + end) / 2)
        return (
            float(np.nan_to_num(np.median((bend**2 / precision)[:, read].sum(axis=1)), nan=np.inf))
            / 4.5
        )

    by_size = sorted(sizes, key=lambda name: -sizes[name])
    largest = [name for name in by_size[:8] if 2 * sizes[name] >= sizes[by_size[0]]]
    chosen = [min(largest, key=lambda name: misfit([name]) / sizes[name])]
    current, n_hyper = misfit(chosen), layout.size - sizes[chosen[0]]
    for name in (name for name in by_size if name != chosen[0]):
        is_cheap_outside = n_hyper <= _FREE_HYPER and layout.size - n_hyper > _FEW_LATENT
        if is_cheap_outside and name not in density.hierarchical:
            continue
        trial = current if n_hyper > _MOST_HYPER and sizes[name] == 1 else misfit([*chosen, name])
        if n_hyper > _MOST_HYPER or trial - current < _FLOW_MISFIT * sizes[name]:
            chosen, current, n_hyper = [*chosen, name], trial, n_hyper - sizes[name]
    return [name for name in layout.shapes if name in chosen]
