"""The Bayes factor of a hypothesis, as far as stored draws and priors can give it.

A region's is its posterior over its prior probability (Klugkist and Hoijtink 2007), and a point's
is the ratio of densities there (Dickey and Lientz 1970).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.hypotheses.counting import share_of_draws
from arviz_evidence.hypotheses.local_density import MOST_DIMENSIONS, density_at
from arviz_evidence.hypotheses.restriction import Limits, Test, each_element, holding, limits_of
from arviz_evidence.hypotheses.syntax import Comparison, Element, label_of
from arviz_evidence.inputs.align import with_chain_and_draw
from arviz_evidence.inputs.families.recognition import Marginal
from arviz_evidence.inputs.families.stored_priors import StoredPriors
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row, own_dimensions, own_shape
from arviz_evidence.integration.measured import Measured, mean_weight, unmeasured

_REMEDY = "Pass model=."
_SIMULATED_ELEMENTS = 2_000_000
# Arbitrary: sorted elements whose gap comes this near zero, in its spreads, were held in order.
_TOUCHING = 0.05


class Stored:
    """What a fit holds of its posterior and its prior."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit.at_draws_of(["log_prior"]) if fit.group("log_prior") else fit
        self.posterior = self.fit.posterior
        self.ticks = {
            str(name): tuple(tuple(map(str, variable[d].values)) for d in own_dimensions(variable))
            for name, variable in self.posterior.data_vars.items()
            if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "fiub"
        }

    def values(self, names: Sequence[str]) -> Points:
        """Return the posterior draws of some variables."""
        values = {name: by_row(self.posterior[name]) for name in names}
        if broken := [name for name in names if np.isnan(values[name]).any()]:
            raise EvidenceError(f"The draws of {name_some(broken)} hold NaN.")
        return values

    def prior_draws(self, names: Sequence[str]) -> tuple[Points, tuple[int, int]] | None:
        """Return the `prior` group's draws of some variables and their grid, if it has them all."""
        group = with_chain_and_draw(self.fit.group("prior") or xr.Dataset())
        found = {name: self._aligned(group, name) for name in names}
        values = {name: by_row(own) for name, own in found.items() if own is not None}
        if len(values) < len(names):
            return None
        return values, (group.sizes["chain"], group.sizes["draw"])

    def marginals(self, elements: Sequence[Element]) -> list[Marginal] | None:
        """Return the priors of some elements, if all are independent and of common families."""
        found = StoredPriors(self.fit).marginals(elements)
        return found if found and all(marginal.is_located for marginal in found) else None

    def _aligned(self, group: xr.Dataset, name: str) -> xr.DataArray | None:
        """Return a group's variable with the posterior's axes and labels, if it has those."""
        if name not in group:
            return None
        like, variable = self.posterior[name], group[name]
        dims = own_dimensions(like)
        if set(dims) == set(own_dimensions(variable)):
            variable = variable.transpose(..., *dims)
            labels = {d: like[d] for d in dims if d in like.indexes and d in variable.indexes}
            if any(set(own.values) != set(variable[d].values) for d, own in labels.items()):
                return None
            variable = variable.sel(
                {d: own for d, own in labels.items() if own.to_index().is_unique}
            )
        return variable if own_shape(variable) == own_shape(like) else None


def factor_by_draws(
    stored: Stored, comparisons: Sequence[Comparison], rng: np.random.Generator
) -> Measured:
    """Divide the posterior's share of a hypothesis by the prior's."""
    every = each_element(comparisons)
    values = stored.values(every.names)
    if all(own.dtype.kind != "f" for own in values.values()):
        limits, test = every, holding(comparisons)
    else:
        limits = limits_of(comparisons)
        test = limits.test
    if not len(limits):
        return Measured(0.0)
    if limits.is_equality.sum() > MOST_DIMENSIONS:
        return unmeasured(f"Draws cannot show a density in so many dimensions. {_REMEDY}")
    marginals = stored.marginals(limits.elements)
    weights = np.ones(stored.fit.grid)
    if marginals is not None:
        prior = _of_marginals(limits, marginals, stored, rng)
        weights = _flattening(limits, marginals, values).reshape(stored.fit.grid)
    elif (drawn := stored.prior_draws(limits.names)) is not None:
        remedy = "Pass model=, or draw more from the prior."
        prior = _of_draws(limits, test, drawn[0], np.ones(drawn[1]), "prior", remedy)
    else:
        return unmeasured(
            f"The fit does not show the prior of {name_some(limits.names)}. Pass model=, or add a "
            "prior group with pm.sample_prior_predictive."
        )
    posterior = _of_draws(limits, test, values, weights, "posterior", _REMEDY)
    findings = _check_order(values) + note_if(
        marginals is None,
        "The prior is that of the prior group, which Potentials and transforms do not change"
        + (", and the null is conditioned on." if limits.is_equality.any() else "."),
    )
    return posterior.over(prior).checked(findings)


def _of_draws(
    limits: Limits, test: Test, values: Points, weights: Array, which: str, remedy: str
) -> Measured:
    forms = limits.forms(values).reshape(*weights.shape, -1)
    inside, held = test(values).reshape(weights.shape), limits.is_equality
    if not held.any():
        return share_of_draws(inside, forms, which, remedy)
    if np.mean((forms[..., held] == limits.lower[held]).any(axis=-1)) > 0.01:
        return unmeasured(f"Many {which} draws lie exactly on the null. {_REMEDY}")
    return density_at(forms[..., held], limits.lower[held], weights * inside, which, remedy)


def _of_marginals(
    limits: Limits, marginals: Sequence[Marginal], stored: Stored, rng: np.random.Generator
) -> Measured:
    """Integrate independent priors: exactly where each form is one element, else by simulation."""
    if (np.count_nonzero(limits.weights, axis=1) == 1).all():
        total = 0.0
        for row, low, high in zip(limits.weights, limits.lower, limits.upper, strict=True):
            own = marginals[column := int(np.argmax(row != 0))]
            share = max(own.cdf(high) - own.cdf(low), own.sf(low) - own.sf(high))
            total += float(own.logpdf(low) if low == high else np.log(share))
            if total == -np.inf and not (low == high and low in own.support()):
                label = label_of(limits.elements[column], stored.ticks)
                raise EvidenceError(f"The prior of {label} gives it no probability.")
        return Measured(float(total))
    n, held = _SIMULATED_ELEMENTS // len(marginals), limits.is_equality
    x = np.column_stack([own.rvs(n, random_state=rng) for own in marginals])
    log_weights = np.zeros(n)
    # Each equality has been solved for an element that the other forms lack.
    alone = np.count_nonzero(limits.weights, axis=0) == 1
    for row, value in zip(limits.weights[held], limits.lower[held], strict=True):
        reach = [np.ptp(own.interval(0.5)) for own in marginals] * np.abs(row) * alone
        column = int(np.argmax(reach))
        x[:, column] += (value - x @ row) / row[column]
        log_weights += marginals[column].logpdf(x[:, column]) - np.log(abs(row[column]))
    forms = (x @ limits.weights.T)[:, ~held]
    inside = ((forms >= limits.lower[~held]) & (forms <= limits.upper[~held])).all(axis=1)
    found = mean_weight(np.where(inside, log_weights, -np.inf), _REMEDY)
    return replace(found, error=float(np.hypot(found.error, 1 / n)))


def _flattening(limits: Limits, marginals: Sequence[Marginal], values: Points) -> Array:
    """Weigh draws so that a fixed element's prior is flat: a cusp in it would bias the estimate."""
    forms = limits.forms(values)
    log_weights = np.zeros(len(forms))
    for row in np.flatnonzero(limits.is_equality & (np.count_nonzero(limits.weights, axis=1) == 1)):
        own = marginals[int(np.argmax(limits.weights[row] != 0))]
        log_weights += own.logpdf(limits.lower[row]) - own.logpdf(forms[:, row])
    # The limit keeps far draws from counting.
    return np.exp(np.minimum(log_weights, 2))


def _check_order(values: Points) -> Findings:
    ordered = []
    for name, own in values.items():
        if own.ndim > 1 and own.shape[-1] > 1 and own.dtype.kind == "f":
            gaps = np.diff(own, axis=-1)
            if (gaps > 0).all() and (gaps.min(axis=0) < _TOUCHING * gaps.std(axis=0)).any():
                ordered.append(name)
    return problem_if(
        ordered,
        f"{name_some(ordered)} seems to be held in order, which its stored prior may not show. "
        + _REMEDY,
    )
