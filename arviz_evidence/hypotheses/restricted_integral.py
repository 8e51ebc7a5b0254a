"""Integrate a density under a hypothesis, over all its pieces and all their modes.

For each piece:

1. Move the density's draws to where the hypothesis puts them.
2. If they came from copies of a mode, merge those that are still copies under the hypothesis.
3. Integrate from there.
4. Search for modes that those draws lack, since a null can have modes that the fitted model has
   not. If there are any, integrate again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from arviz_evidence.findings import Findings, gather
from arviz_evidence.hypotheses.densities import NamedDensity
from arviz_evidence.hypotheses.fixing import Fixing
from arviz_evidence.hypotheses.restricted import NoMassError, Restricted, RestrictedPrior
from arviz_evidence.hypotheses.restriction import Limits
from arviz_evidence.hypotheses.reweighting import can_reweigh, reweighed
from arviz_evidence.hypotheses.starting_points import starting_points
from arviz_evidence.integration.integrate import Hints
from arviz_evidence.integration.measured import Measured
from arviz_evidence.integration.over_modes import as_sample, integrate_over_modes, search_from
from arviz_evidence.options import DEFAULT_EVALUATIONS, Options
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.merging import merge_copies


def aim_of(options: Options, share: float = 1 / 8) -> float:
    """Return the error at which cheap draws stop, so that sums of a few meet the target."""
    return share * options.target_mcse


@dataclass(frozen=True)
class Integrator:
    """Integrates one density, with some variables held, within any limits.

    Attributes
    ----------
    has_copies
        Whether the density has copies of its mode that are not merged.
    sampling_cost
        The gradients that the user's sampler spent, which set the default budget.
    """

    density: NamedDensity
    fixing: Fixing
    options: Options
    rng: np.random.Generator
    has_copies: bool = False
    sampling_cost: int = 0

    def over(self, pieces: Sequence[Limits]) -> Measured:
        """Return the log integral over disjoint pieces; raise NoMassError if all are empty."""
        options = self.options
        if options.max_evaluations:
            options = replace(options, max_evaluations=options.max_evaluations // len(pieces))
        found = []
        empty = []
        for limits in pieces:
            try:
                found.append(self._within(limits, options))
            except NoMassError as error:
                empty.append(error)
        if not found:
            raise empty[0]
        return added(found)

    def over_its_draws(self, sample: Sample, least_columns: int = 10) -> Measured | None:
        """Return the log integral over the `sample`'s, by reweighing; None if that falls short.

        With under `least_columns`, importance sampling is about as fast and is more precise.
        """
        restricted = Restricted(self.density, self.fixing, Limits.none_on([]))
        if restricted.size < least_columns or not can_reweigh(restricted, sample):
            return None
        try:
            found = reweighed(restricted, sample)
        except np.linalg.LinAlgError:
            return None
        if not (found.is_reliable and found.error <= self.options.target_mcse / 2):
            return None
        search = search_from(found, restricted, RestrictedPrior(restricted), self.options, self.rng)
        return None if search.is_own else found.checked(search.findings)

    def _within(self, limits: Limits, options: Options) -> Measured:
        restricted = Restricted(self.density, self.fixing, limits)
        if not restricted.size:
            (height,) = restricted(np.zeros((1, 0)))
            if height == -np.inf:
                raise NoMassError("The model has no density there.")
            return Measured(float(height))
        if not (groups := starting_points(restricted, self.rng)):
            raise NoMassError("We found no point that satisfies it and has any density.")

        start = as_sample(restricted, groups)
        if self.has_copies:
            start = replace(start, transforms=restricted)
            start = merge_copies(start, self.rng, options.evaluations_left / 4)
            options = options.after_spending(start.spent)
        assert start.density is not None
        hints = Hints(
            start.points,
            subject="the restricted model",
            remedy="Write the restricted model, sample it, and use compare.",
            aim=1e-9 if options.n_evaluations else aim_of(options),
            most_draws=options.n_evaluations or DEFAULT_EVALUATIONS,
            prior=None if self.density.draw_prior is None else RestrictedPrior(restricted),
            sampling_cost=self.sampling_cost,
        )
        found = integrate_over_modes(start.density, hints, options, self.rng)
        log_copies = sum(each.log_value for each in start.findings.corrections)
        found = replace(found, log_value=found.log_value + log_copies)
        return found.checked(Findings(start.findings.problems))


def added(parts: Sequence[Measured], negligible: float = 1e-4) -> Measured:
    """Add independent integrals. The checks of one with a `negligible` share do not count."""
    if len(parts) == 1:
        return parts[0]
    values = np.array([part.log_value for part in parts])
    shares = special.softmax(values)
    errors = shares * np.array([part.error for part in parts])
    findings = gather(
        part.findings for part, share in zip(parts, shares, strict=True) if not share < negligible
    )
    return Measured(float(special.logsumexp(values)), float(np.linalg.norm(errors)), findings)
