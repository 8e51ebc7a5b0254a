"""Choose the latent variables: those in which, given the rest, the posterior is nearly normal.

A normal's gradient is linear, so the gradient's bend between two draws measures the misfit. The
choice starts from the best of the largest variables. It adds each other one, by size, if a normal
fits it better than a flow would.
"""

from math import prod

import numpy as np

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.density import Density


def choose_latent(
    density: Density,
    points: Array,
    n_pairs: int = 6,
    flow_misfit: float = 0.03,
    most_hyper: int = 150,
    free_hyper: int = 24,
    few_latent: int = 300,
) -> list[str]:
    """Name the latent variables, in the model's order.

    Parameters
    ----------
    density, points
        The model's, and some (n, d) draws, of which `n_pairs` pairs are used.
    flow_misfit
        About the variance of log(q/g) that a flow leaves for each dimension.
    most_hyper, free_hyper
        The flow takes at most the first number of hyperparameters, and the second almost for free.
    few_latent
        With fewer latent variables than this, a dense column of their Hessian costs little.
    """
    layout = density.layout
    sizes = {name: prod(shape) for name, shape in layout.shapes.items() if prod(shape) > 1}
    if len(layout.shapes) - len(sizes) > most_hyper:
        sizes = {name: prod(shape) for name, shape in layout.shapes.items()}
    if not sizes:
        return []
    gradient = density.gradient_by(list(sizes))
    places = Layout({name: (size,) for name, size in sizes.items()}).columns
    first, second = np.split(points[thinned(len(points), 2 * n_pairs)], 2)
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
        bend = slopes[:n_pairs] + gradient(end) - 2 * gradient((first + end) / 2)
        squared = np.median((bend**2 / precision)[:, read].sum(axis=1))
        return float(np.nan_to_num(squared, nan=np.inf)) / 4.5

    by_size = sorted(sizes, key=lambda name: -sizes[name])
    largest = [name for name in by_size[:8] if 2 * sizes[name] >= sizes[by_size[0]]]
    chosen = [min(largest, key=lambda name: misfit([name]) / sizes[name])]
    current = misfit(chosen)
    n_hyper = layout.size - sizes[chosen[0]]
    for name in (name for name in by_size if name != chosen[0]):
        is_cheap_outside = n_hyper <= free_hyper and layout.size - n_hyper > few_latent
        if is_cheap_outside and name not in density.hierarchical:
            continue
        trial = current if n_hyper > most_hyper and sizes[name] == 1 else misfit([*chosen, name])
        if n_hyper > most_hyper or trial - current < flow_misfit * sizes[name]:
            chosen = [*chosen, name]
            current = trial
            n_hyper = n_hyper - sizes[name]
    return [name for name in layout.shapes if name in chosen]
