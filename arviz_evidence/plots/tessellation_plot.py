"""A kd-tree's cells over one or two parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.estimators.boxes import tessellate
from arviz_evidence.models import UserModel
from arviz_evidence.opening import open_fit
from arviz_evidence.options import whole
from arviz_evidence.plots.backends.base import Cells, Style
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.marks import without_parameters
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import padded
from arviz_evidence.plots.sources import Names, columns_named, other_parameters, refuse_options
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import as_result, best

# Light with a dark rim, to show on every colour of cell.
_DOTS: Style = {"color": "#333333", "facecolor": "#ffffff", "size": 6, "width": 0.4, "alpha": 0.8}
_MOST_DOTS = 1000


@public_plot(visuals=("cells", "draws", "colorbar", "failed"))
def plot_tessellation(
    canvas: Canvas,
    data: Any,
    *,
    var_names: Names = None,
    cell_size: int | None = None,
    model: UserModel | None = None,
) -> None:
    """Plot a kd-tree's cells over two parameters, coloured by posterior density.

    The tree is built on the parameters shown, unconstrained and scaled by their spread. A cell
    is the bounding box of its draws, and its colour their median density. With one parameter
    the cells are bars of that height.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A result, which holds 512 draws of the first 16 parameters (of the hyperparameters, if the
        latent variables were integrated out); or a fit, which gives all.
    var_names : str or list of str, optional
        One or two parameters, such as ``["sigma", "beta[age]"]``; by default the first two.
    cell_size : int, optional
        The most draws in a cell; by default at least 16, and enough to give at most 128 cells.
    {model}
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_tessellation(idata, var_names="mu")
    """
    if cell_size is not None:
        whole("cell_size", cell_size, 4)
    options = canvas.options | {"model": model}
    labels, points, log_density, reliable = _draws(data, var_names, options)
    if not labels:
        without_parameters(canvas, "tessellation")
        return
    log_density = log_density - log_density.max()
    scale = points.std(axis=0)
    scale[scale == 0] = 1
    size = cell_size or max(16, math.ceil(len(points) / 128))
    boxes = tessellate(points / scale, size)
    lower = boxes.lower * scale
    upper = boxes.upper * scale
    (values,) = boxes.log_values(log_density, (0.5,))
    axes = [canvas.names.parameter(label) for label in labels]
    if len(labels) == 1:
        lower = np.column_stack([lower, np.zeros(len(lower))])
        upper = np.column_stack([upper, np.exp(values)])
        points = np.column_stack([points, np.exp(log_density)])
        axes.append("density / its peak")

    (panel,) = canvas.open(["tessellation"], (640, 470))
    panel.cells("cells", Cells(lower, upper, values), "log(median density / peak)")
    dots = points[thinned(len(points), _MOST_DOTS)]
    panel.points("draws", *dots.T, label="draws", **_DOTS)
    for column, axis in enumerate("xy"):
        panel.numbers(axis, padded(points[:, column], lower[:, column], margin=0.03))
    panel.label(axes[0], axes[1], "" if reliable else "The evidence is unreliable")


def _draws(
    data: Any, var_names: Names, options: Mapping[str, Any], most_draws: int = 50_000
) -> tuple[list[str], Array, Array, bool]:
    """Return the chosen parameters' labels and draws, their log densities, and the verdict."""
    result = as_result(data)
    hint = ""
    if result is None:
        with open_fit(data, **options) as opened:
            sample = opened.sample
        labels = sample.labels
        points = sample.points
        log_density = sample.log_posterior.ravel()
        reliable = not sample.findings.problems
    else:
        refuse_options(options, "a result")
        reliable = bool(best(result).reliable)
        record = decode_plot_data(result)
        labels = record["labels"]
        points = record["draws"]["values"].T
        log_density = record["draws"]["log_posterior"]
        if hint := other_parameters(result, record):
            hint = f"{hint.removesuffix('.')}; pass the fit to see any other."
        if result.n_parameters and not labels:
            raise EvidenceError("The result holds no draws of latent variables. Pass the fit.")
    if not labels:
        return [], points, log_density, reliable
    columns = columns_named(var_names, labels, hint) or list(range(min(2, len(labels))))
    chosen = [labels[column] for column in columns]
    if len(chosen) > 2:
        raise EvidenceError(
            f"var_names gives {len(chosen)} parameters, and the plot shows one or two. Name "
            f"them by label, as in var_names={chosen[:2]!r}."
        )
    rows = thinned(len(points), most_draws)
    return chosen, points[rows[:, None], columns], log_density[rows], reliable
