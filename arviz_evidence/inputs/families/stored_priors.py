"""Read the priors of single elements from a fit's `log_prior` group."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from arviz_evidence.inputs.bounds import Bounds, read_bounds, stated_columns
from arviz_evidence.inputs.checks.extent import Extents
from arviz_evidence.inputs.checks.sampler_density import check_against_sampler
from arviz_evidence.inputs.families.recognition import Marginal, recognise_marginal
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import column_labels, flatten, layout_of
from arviz_evidence.inputs.pointwise import sum_pointwise
from arviz_evidence.inputs.subsample import Subsample, take_subsample


class StoredPriors:
    """The priors that a fit's stored log densities show, with the ends that it shows for them.

    Parameters
    ----------
    fit
        With or without a `log_prior` group.
    bounds
        The user's, as for `compute`.
    """

    def __init__(self, fit: Fit, bounds: Bounds | None = None) -> None:
        self._groups = [name for name in ("log_prior", "log_likelihood") if fit.group(name)]
        self._fit = fit.at_draws_of(self._groups)
        log_prior = fit.group("log_prior") or xr.Dataset()
        posterior = self._fit.posterior
        self._free = {
            str(name): posterior[name] for name in posterior.data_vars if name in log_prior
        }
        self._bounds = bounds

    def marginals(self, elements: Sequence[tuple[str, int]]) -> list[Marginal] | None:
        """Return the prior of each (variable, flat position); None unless all are recognised."""
        found = []
        for name, position in elements:
            if (marginal := self._marginal(name, position)) is None:
                return None
            found.append(marginal)
        return found

    def _marginal(self, name: str, position: int) -> Marginal | None:
        if name not in self._free:
            return None
        variable = next(own for own in self._subsample.variables if own.name == name)
        terms = variable.elementwise_prior
        if terms is None or variable.is_discrete or variable.constraint is not None:
            return None
        x = variable.values.reshape(len(terms), -1)[:, position]
        y = terms.reshape(len(terms), -1)[:, position]
        ends = self._extents.widest(int(variable.columns.flat[position]))
        marginal = recognise_marginal(x, y, ends)
        if marginal is None:
            return None
        # An improper flat prior is stored as zero too, and has no pair of ends.
        if not y.any() and np.isinf(ends).any():
            return None
        # A bound that cuts the stored density leaves some other prior.
        if marginal.is_located and marginal.cdf(ends[0]) + marginal.sf(ends[1]) > 1e-3:
            return None
        return marginal

    @cached_property
    def _subsample(self) -> Subsample:
        variables = list(self._free.values())
        return take_subsample(self._fit, flatten(variables), layout_of(variables))

    @cached_property
    def _extents(self) -> Extents:
        """Gather the ends from the user, the sampler's own log density and the draws."""
        fit = self._fit
        subsample = self._subsample
        variables = list(self._free.values())
        labels = [label for variable in variables for label in column_labels(variable)]
        columns = layout_of(variables).columns
        stored = sum(sum_pointwise(fit.groups[name], fit.posterior) for name in self._groups)
        sampled, _ = check_against_sampler(fit, subsample, np.ravel(stored)[subsample.rows], ())
        unbounded = read_bounds(None, labels, columns)
        return Extents(
            subsample.points,
            stated=stated_columns(self._bounds, labels, columns),
            given=read_bounds(self._bounds, labels, columns),
            sampled=unbounded if sampled.bounds is None else sampled.bounds,
            sampled_are_all=False,
            observed=fit.group("observed_data"),
        )
