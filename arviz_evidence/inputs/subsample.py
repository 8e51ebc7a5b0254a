"""A few thousand draws of a fit with their pointwise priors, on which its structure is judged."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.repeats import distinct
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import own_dimensions, own_shape
from arviz_evidence.inputs.pointwise import sum_pointwise
from arviz_evidence.transforms.constraints import Constraint, find_constraint


@dataclass(frozen=True)
class Variable:
    """One free variable at the subsample's draws.

    Attributes
    ----------
    columns
        Its columns in the matrix of draws, in the variable's shape.
    values
        Shape (row, *the variable's shape).
    log_prior
        Its own terms of the log prior, if stored by name. The shape is that of `values` if the
        elements have a term each.
    """

    name: str
    columns: Indices
    values: Array
    log_prior: Array | None
    constraint: Constraint | None
    is_discrete: bool

    @property
    def has_joint_prior(self) -> bool:
        """Whether a term of the log prior is known to cover several elements."""
        return self.log_prior is not None and self.log_prior.shape != self.values.shape

    @property
    def elementwise_prior(self) -> Array | None:
        """The log prior, if each element has its own term."""
        return None if self.has_joint_prior else self.log_prior


@dataclass(frozen=True)
class Subsample:
    """The draws at `rows` of the flattened posterior, as `points` and as `variables`.

    Attributes
    ----------
    total_prior, total_name
        The log prior and its name, if it is stored as a total and not by variable.
    """

    rows: Indices
    points: Array
    variables: tuple[Variable, ...]
    total_prior: Array | None = None
    total_name: str = ""


def take_subsample(fit: Fit, points: Array, layout: Layout, most_rows: int = 4000) -> Subsample:
    """Pick up to `most_rows` distinct ones of the (n, d) draws, and read what is stored of them."""
    rows = thinned(len(points), most_rows)
    rows = rows[distinct(points[rows])]
    subset = points[rows]
    posterior = fit.posterior
    log_prior = fit.group("log_prior")
    variables = []
    for name, columns in layout.columns.items():
        terms = None
        if log_prior is not None and name in log_prior:
            terms = fit.read("log_prior", _like(log_prior[name], posterior[name]), rows)
            if terms is not None and terms[0].size == columns.size > 1:
                terms = terms.reshape(len(rows), *own_shape(posterior[name]))
        constraint = find_constraint(subset[thinned(len(subset), 500)], columns)
        discrete = posterior[name].dtype.kind != "f"
        variables.append(Variable(name, columns, subset[:, columns], terms, constraint, discrete))
    if log_prior is None or any(name in log_prior for name in posterior.data_vars):
        return Subsample(rows, subset, tuple(variables))
    total = sum_pointwise(log_prior, posterior).ravel()[rows]
    return Subsample(rows, subset, tuple(variables), total, name_some(log_prior.data_vars))


def _like(terms: xr.DataArray, variable: xr.DataArray) -> xr.DataArray:
    """Order the dimensions and labels of a variable's terms as the variable's own are."""
    shared = [dim for dim in own_dimensions(variable) if dim in terms.dims]
    for dim in shared:
        if dim in terms.indexes and dim in variable.indexes and terms.indexes[dim].is_unique:
            order = terms.indexes[dim].get_indexer(variable.indexes[dim])
            if (order >= 0).all() and (np.diff(order) != 1).any():
                terms = terms.isel({dim: order})
    return terms.transpose(..., *shared) if len(shared) == len(own_dimensions(variable)) else terms
