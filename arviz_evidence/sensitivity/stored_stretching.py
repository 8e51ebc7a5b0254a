"""Stretch priors that are known only from a fit's stored log densities, by reweighting its draws.

Each element's prior is recognised as one of the common families, and stretched by the same rule as
a model's. Draws cannot show what lies beyond the bounds of the fitted prior, and show little of a
narrow peak at its centre, so such scales are flagged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE
from arviz_evidence.findings import problem_if
from arviz_evidence.inputs.bounds import Bounds
from arviz_evidence.inputs.coverage import missing_groups_error
from arviz_evidence.inputs.families.recognition import Marginal
from arviz_evidence.inputs.families.stored_priors import StoredPriors
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.groups import free_variables
from arviz_evidence.inputs.labelled import by_row
from arviz_evidence.sensitivity.stops import Origin, Stop, no_stop


@dataclass(frozen=True)
class StoredElement:
    """One element's prior, and its (chain, draw) draws."""

    prior: Marginal
    draws: Array

    @property
    def is_bounded(self) -> bool:
        """Whether it has two bounds."""
        return bool(np.isfinite(self.prior.support()).all())

    @cached_property
    def anchor(self) -> float:
        """The value about which it is stretched."""
        ends = [end for end in self.prior.support() if np.isfinite(end)]
        if ends == [0, 1]:
            return float(self.prior.ppf((np.arange(2000) + 0.5) / 2000).mean())
        # The families on the whole line are symmetric.
        return float(np.mean(ends)) if ends else float(self.prior.ppf(0.5))

    def log_weights(self, scale: float) -> Array:
        """Return the log ratio of the stretched prior to the fitted one, as (chain, draw)."""
        unstretched = self.anchor + (self.draws - self.anchor) / scale
        return self.prior.logpdf(unstretched) - np.log(scale) - self.prior.logpdf(self.draws)

    def unseen_share(self, scale: float) -> float:
        """Bound the share of a narrower prior's posterior that may lie nearer its anchor.

        The draws can lack about one effective draw's share of the mass, whose weight is at most
        1 / scale.
        """
        weights = np.exp(self.log_weights(scale))
        n_effective = weights.size * draw_efficiency(self.draws[..., None])
        return max(1 / scale - weights.max(), 0) / max(weights.mean(), 1e-300) / n_effective


class StoredStretcher:
    """The priors of a fit without its model."""

    def __init__(self, fit: Fit, bounds: Bounds | None = None) -> None:
        if fit.group("log_prior") is None:
            raise missing_groups_error(fit, ["log_prior"])
        self.fit = fit.at_draws_of(["log_prior"])
        self._priors = StoredPriors(self.fit, bounds)
        self._elements: dict[str, list[StoredElement]] = {}

    def obstacles(self, names: Sequence[str] | None) -> dict[str, str]:
        """Say of each free variable why it cannot be stretched; "" if it can or is not named."""
        text = "is not one that the stored log_prior shows to be of a common family; pass model="
        free = [str(variable.name) for variable in free_variables(self.fit, None)]
        tried = [name for name in free if names is None or name in names]
        return {name: text if name in tried and not self.elements(name) else "" for name in free}

    def elements(self, name: str) -> list[StoredElement]:
        """Return a variable's elements; none unless the prior of each is known."""
        if name not in self._elements:
            draws = by_row(self.fit.posterior[name]).reshape(*self.fit.grid, -1)
            priors = self._priors.marginals([(name, i) for i in range(draws.shape[-1])]) or []
            is_known = all(prior.is_located for prior in priors)
            pairs = zip(priors if is_known else [], np.moveaxis(draws, -1, 0), strict=False)
            self._elements[name] = [StoredElement(*pair) for pair in pairs]
        return self._elements[name]

    def log_weights(self, names: Sequence[str], scale: float) -> Array:
        """Return the log ratio of the stretched priors to the fitted ones, as (chain, draw)."""
        return np.sum([x.log_weights(scale) for name in names for x in self.elements(name)], axis=0)

    def stop_at(self, names: Sequence[str], scale: float, origin: Origin) -> Stop:
        """Reweight the draws to a scale."""
        if scale == 1:
            return origin.stop
        bounded = [name for name in names if any(x.is_bounded for x in self.elements(name))]
        if scale > 1 and bounded:
            return no_stop(
                f"At this scale the prior of {name_some(bounded)} reaches beyond its bounds, where "
                "the draws show nothing. Pass model=.",
                flag="reweighting",
            )
        stop = origin.reweighted(self.log_weights(names, scale))
        unseen = max(x.unseen_share(scale) for name in names for x in self.elements(name))
        findings = problem_if(
            unseen > LARGEST_MCSE,
            "So narrow a prior has most of its mass where there are no draws. Pass model=.",
            flag="reweighting",
        )
        errors = {key: np.hypot(getattr(stop, key), unseen) for key in ("shift_error", "own_error")}
        return replace(stop, findings=stop.findings + findings, **errors)

    def simulate(
        self, names: Sequence[str], stretched: Sequence[str], scale: float, rng: np.random.Generator
    ) -> Points:
        """Draw flattened values of some variables from their priors, some of them stretched."""
        n = max(2_000_000 // sum(len(self.elements(name)) for name in names), 1000)
        values = {}
        for name in names:
            factor = scale if name in stretched else 1.0
            columns = [
                x.anchor + factor * (x.prior.rvs(min(n, 200_000), random_state=rng) - x.anchor)
                for x in self.elements(name)
            ]
            values[name] = np.column_stack(columns)
        return values
