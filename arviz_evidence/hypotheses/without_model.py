"""The Bayes factor of a hypothesis, as far as stored draws and priors can give it.

A region's is its posterior over its prior probability (Klugkist and Hoijtink 2007), and a point's
is the ratio of densities there (Dickey and Lientz 1970).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, problem_if
from arviz_evidence.hypotheses.counting import share_of_draws
from arviz_evidence.hypotheses.expressions import Element
from arviz_evidence.hypotheses.local_density import density_at
from arviz_evidence.hypotheses.restricted_integral import added
from arviz_evidence.hypotheses.restriction import Limits, Region
from arviz_evidence.hypotheses.statements import Statement, names_in
from arviz_evidence.hypotheses.with_model import Factor
from arviz_evidence.inputs.align import with_chain_and_draw
from arviz_evidence.inputs.families.recognition import Marginal
from arviz_evidence.inputs.families.stored_priors import StoredPriors
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row, own_dimensions, own_shape
from arviz_evidence.integration.measured import Measured, mean_weight, unmeasured

_REMEDY = "Pass model=."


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
        found = StoredPriors(self.fit).marginals([(x.name, x.position) for x in elements])
        return found if found and all(marginal.is_located for marginal in found) else None

    def simulate(
        self, elements: Sequence[Element], rng: np.random.Generator, n_values: int = 2_000_000
    ) -> Points | None:
        """Draw some elements from their `marginals`, with zero for their variables' others."""
        if (marginals := self.marginals(elements)) is None:
            return None
        sizes = {x.name: x.position + 1 for x in sorted(elements, key=lambda x: x.position)}
        n = int(np.clip(n_values // sum(sizes.values()), 1000, 400_000))
        values = {name: np.zeros((n, size)) for name, size in sizes.items()}
        for element, marginal in zip(elements, marginals, strict=True):
            values[element.name][:, element.position] = marginal.rvs(n, random_state=rng)
        return values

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
    stored: Stored, statement: Statement, rng: np.random.Generator, most_dimensions: int = 3
) -> Factor:
    """Divide the posterior's share of a hypothesis by the prior's.

    A density is estimated in up to `most_dimensions`.
    """
    values = stored.values(names_in(statement))
    is_discrete = all(own.dtype.kind != "f" for own in values.values())
    region = Region(statement) if is_discrete else Region.of_reals(statement)
    if region.is_everything:
        return Factor(Measured(0.0))
    if len(region.equalities) > most_dimensions:
        text = f"Draws cannot show a density in so many dimensions. {_REMEDY}"
        return Factor(unmeasured(text, flag="rare_region"))

    prior = _of_stored_prior(stored, region, rng)
    if prior is None:
        text = (
            f"The fit does not show the prior of {name_some(region.names)}. Pass model=, or add a "
            "prior group with pm.sample_prior_predictive."
        )
        return Factor(unmeasured(text, flag="unknown_prior"))
    weights = _flattening(stored, region, values).reshape(stored.fit.grid)
    posterior = _of_draws(region, values, weights, "posterior", _REMEDY)
    factor = Factor(posterior.over(prior), "density" if len(region.equalities) else "count")
    return factor.checked(_check_order(values) + _check_intercept(stored, region.names))


def _of_stored_prior(stored: Stored, region: Region, rng: np.random.Generator) -> Measured | None:
    """Return the prior's share, from known families or else the prior group; None if neither."""
    elements = list(dict.fromkeys(region.statement.elements))
    if stored.marginals(elements) is not None:
        atoms = [atom for piece in region.pieces for atom in piece.atoms]
        if atoms and all(isinstance(atom, Element) for atom in atoms):
            return _of_marginals(stored, region, rng)
        values = stored.simulate(elements, rng)
        assert values is not None
        return _of_draws(region, values, np.ones((1, count(values))), "prior", _REMEDY)
    if (drawn := stored.prior_draws(region.names)) is None:
        return None
    values, grid = drawn
    remedy = "Pass model=, or draw more from the prior."
    ending = ", and the null is conditioned on." if len(region.equalities) else "."
    text = "The prior is that of the prior group, which Potentials and transforms do not change"
    return _of_draws(region, values, np.ones(grid), "prior", remedy).checked(note(text + ending))


def _of_draws(region: Region, values: Points, weights: Array, which: str, remedy: str) -> Measured:
    """Return the share of some draws, or their density; `weights` has shape (chain, draw)."""
    is_inside = region.test(values).reshape(weights.shape)
    held = region.equalities
    if not len(held):
        forms = region.forms(values).reshape(*weights.shape, -1)
        return share_of_draws(is_inside, forms, which, remedy)
    forms = held.forms(values).reshape(*weights.shape, -1)
    if np.mean((forms == held.lower).any(axis=-1)) > 0.01:
        return unmeasured(f"Many {which} draws lie exactly on the null. {_REMEDY}", "point_mass")
    return density_at(forms, held.lower, weights * is_inside, which, remedy)


def _of_marginals(stored: Stored, region: Region, rng: np.random.Generator) -> Measured:
    """Integrate independent priors: exactly where each form is one element, else by simulation."""
    parts = []
    for limits in region.pieces:
        marginals = stored.marginals([x for atom in limits.atoms for x in atom.elements])
        assert marginals is not None
        if all(limits.lone_element(row) for row in range(len(limits))):
            parts.append(_of_separate_elements(limits, marginals))
        else:
            parts.append(_of_contrasts(limits, marginals, rng))
    if not (possible := [part for part in parts if part is not None]):
        raise EvidenceError(f"The prior of {name_some(region.names)} gives it no probability.")
    return added(possible)


def _of_separate_elements(limits: Limits, marginals: Sequence[Marginal]) -> Measured | None:
    """Multiply each element's density or probability; None if one lies outside its support."""
    total = 0.0
    for row, low, high in zip(limits.weights, limits.lower, limits.upper, strict=True):
        own = marginals[int(np.argmax(row != 0))]
        share = max(own.cdf(high) - own.cdf(low), own.sf(low) - own.sf(high))
        term = float(own.logpdf(low) if low == high else np.log(share))
        if term == -np.inf and not (low == high and low in own.support()):
            return None
        total += term
    return Measured(total)


def _of_contrasts(
    limits: Limits,
    marginals: Sequence[Marginal],
    rng: np.random.Generator,
    n_values: int = 2_000_000,
) -> Measured:
    """Simulate the elements, solve each equality for one of them, and average its density."""
    n = n_values // len(marginals)
    x = np.column_stack([own.rvs(n, random_state=rng) for own in marginals])
    log_weights = np.zeros(n)
    is_held = limits.is_equality
    # Each equality has been solved for an element that the other forms lack.
    is_alone = np.count_nonzero(limits.weights, axis=0) == 1
    widths = np.array([np.ptp(own.interval(0.5)) for own in marginals])
    for row, value in zip(limits.weights[is_held], limits.lower[is_held], strict=True):
        column = int(np.argmax(widths * np.abs(row) * is_alone))
        x[:, column] += (value - x @ row) / row[column]
        log_weights += marginals[column].logpdf(x[:, column]) - np.log(abs(row[column]))
    forms = x @ limits.weights.T
    is_inside = (((forms >= limits.lower) & (forms <= limits.upper)) | is_held).all(axis=1)
    found = mean_weight(np.where(is_inside, log_weights, -np.inf), _REMEDY)
    return replace(found, error=float(np.hypot(found.error, 1 / n)))


def _flattening(stored: Stored, region: Region, values: Points, largest: float = 2.0) -> Array:
    """Weigh draws so that a fixed element's prior is flat: a cusp in it would bias the estimate.

    No log weight exceeds `largest`, which keeps far draws from counting.
    """
    held = region.equalities
    log_weights = np.zeros(count(values))
    for row in range(len(held)):
        element = held.lone_element(row)
        if element is not None and (marginals := stored.marginals([element])):
            (own,) = marginals
            log_weights += own.logpdf(held.lower[row]) - own.logpdf(element.of(values))
    return np.exp(np.minimum(log_weights, largest))


def _check_order(values: Points, touching: float = 0.05) -> Findings:
    """Flag sorted elements whose gap comes within `touching` of its own spread to zero."""
    ordered = []
    for name, own in values.items():
        if own.ndim > 1 and own.shape[-1] > 1 and own.dtype.kind == "f":
            gaps = np.diff(own, axis=-1)
            if (gaps > 0).all() and (gaps.min(axis=0) < touching * gaps.std(axis=0)).any():
                ordered.append(name)
    return problem_if(
        ordered,
        f"{name_some(ordered)} seems to be held in order, which its stored prior may not show. "
        + _REMEDY,
        flag="prior_constant",
    )


def _check_intercept(stored: Stored, names: Sequence[str]) -> Findings:
    """Flag Bambi's intercept if there may be slopes: its prior is that at the predictors' means."""
    intercepts = [name for name in names if name.endswith("Intercept")]
    if not intercepts or stored.fit.attributes.get("modeling_interface") != "bambi":
        return Findings()
    # What a family has besides its mean is never negative.
    auxiliary = {"sigma", "nu", "kappa", "alpha", "phi", "psi", "lam", "b"}
    slopes = [
        name
        for name, variable in stored.posterior.data_vars.items()
        if not ("|" in str(name) or str(name).endswith("Intercept") or "__obs__" in variable.dims)
        and not (name in auxiliary and (variable >= 0).all())
    ]
    return problem_if(
        slopes,
        f"Bambi gives {name_some(intercepts)} its prior at the means of the predictors, but "
        f"reports its posterior where they are zero, so the two do not go together. {_REMEDY}",
        flag="centred_intercept",
    )
