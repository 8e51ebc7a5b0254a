"""The evidence of a model as some of its priors are stretched.

The curve is followed outward from the fitted prior, and each scale starts from the draws of the one
before. The stretched model is compiled once, with the scale as an input.

- A small posterior with one mode is integrated at each scale by importance sampling. At each end of
  the curve it is also searched for modes, which another prior may have raised.
- Any other is reweighted for as long as that is precise, and is then sampled anew and estimated as
  any fit is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, log_or_minus_inf, thinned
from arviz_evidence.common.parallel import track
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.integration.integrate import Hints, integrate
from arviz_evidence.integration.over_modes import integrate_over_modes
from arviz_evidence.models.model import STRETCH, Model
from arviz_evidence.options import DEFAULT_EVALUATIONS, Options
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.posteriors.marginal import Marginal, build_marginal
from arviz_evidence.posteriors.other_model import marginal_at, own_draws
from arviz_evidence.posteriors.posterior import Posterior, sample_at_draws, with_copies_merged
from arviz_evidence.priors.domains import check_domains
from arviz_evidence.priors.drawing import ModelPrior
from arviz_evidence.sensitivity.stops import Origin, Stop, no_stop
from arviz_evidence.sensitivity.stretch_rule import anchor_of, bounds_of


@dataclass(frozen=True)
class Visit:
    """A stop, with the stretched model at rough posterior draws of it.

    Attributes
    ----------
    grid
        The (chain, draw) that those fill.
    has_modes
        Whether the posterior has several modes.
    """

    scale: float
    stop: Stop
    model: Model
    grid: tuple[int, int]
    has_modes: bool


class Stretcher:
    """Follows the curve of one fit, for the priors of the variables `names`.

    Parameters
    ----------
    most_for_importance
        The most parameters of a posterior that counts as small.
    longest_step
        The largest factor between two scales that are integrated, or reweighted when narrowing.
    """

    def __init__(
        self,
        posterior: Posterior,
        origin: Origin,
        names: Sequence[str],
        options: Options,
        most_for_importance: int = 20,
        longest_step: float = 4.0,
    ) -> None:
        model = posterior.model
        try:
            stretched = model.stretched({name: anchor_of(model, name) for name in names})
        except NotImplementedError as error:
            raise EvidenceError(
                f"The centre of the prior of {name_some(names)} is not known ({error}), so it "
                "cannot be stretched. Write the stretched model, and pass it with fitted=."
            ) from error
        self._posterior = posterior
        self._origin = origin
        self._names = [name for name in model.free if name in names]
        self._options = options
        self._rng = options.rng("stretch")
        self._longest_step = longest_step
        self._first = Visit(1.0, origin.stop, stretched, posterior.grid, origin.has_modes)
        self._constants = Findings(corrections=posterior.unmerged.findings.corrections)

        sample = posterior.unmerged
        is_plain = sample.n_parameters == model.layout(model.continuous).size
        has_copies = posterior.sample.findings.corrections != sample.findings.corrections
        self._is_small = is_plain and not has_copies and sample.n_parameters <= most_for_importance

    def visits(self, scales: Sequence[float]) -> dict[float, Visit]:
        """Return a visit at each scale."""
        found = {1.0: self._first}
        narrower = sorted((scale for scale in scales if scale < 1), reverse=True)
        wider = sorted(scale for scale in scales if scale > 1)
        for side in (narrower, wider):
            meaningful = [scale for scale in side if self._has_meaning(scale)]
            visits = self._by_importance(meaningful) if self._is_small else None
            found |= {visit.scale: visit for visit in visits or self._as_fits(meaningful)}
        without_meaning = replace(self._first, stop=self._undefined)
        return {scale: found.get(scale, without_meaning) for scale in scales}

    def posterior_at(self, visit: Visit) -> Posterior:
        """Return the posterior of a visit's model, at its rough draws."""
        marginal, _ = build_marginal(visit.model, [], visit.grid, self._rng)
        sample = sample_at_draws(marginal, visit.grid, Findings(), self._rng)
        sample = replace(
            sample,
            findings=self._constants,
            sampling_cost=self._posterior.sample.sampling_cost,
        )
        if self._is_small and not visit.has_modes:
            return Posterior(visit.model, visit.grid, sample, sample)
        return with_copies_merged(sample, visit.grid, self._options, self._rng)

    def _by_importance(self, scales: Sequence[float]) -> list[Visit] | None:
        """Integrate at each scale in turn; None if there turn out to be several modes."""
        visits = [self._first]
        steps = list(self._steps(scales))
        for scale in track(steps, "Stretching the prior"):
            if visits[-1].has_modes:
                return None
            visit = self._integrated(visits[-1], scale, is_searched=scale == steps[-1])
            if visit is None:
                return None
            visits.append(visit)
        return visits

    def _steps(self, scales: Sequence[float]) -> Iterator[float]:
        """Yield the scales, with others between any that lie far apart."""
        for start, end in zip([1.0, *scales], scales, strict=False):
            n_steps = int(np.ceil(abs(np.log(end / start)) / np.log(self._longest_step)))
            yield from np.geomspace(start, end, n_steps + 1)[1:-1].tolist()
            yield end

    def _integrated(
        self, last: Visit, scale: float, is_searched: bool, most_work: float = 2e8
    ) -> Visit | None:
        """Integrate by importance sampling, with as many draws as `most_work` operations buy.

        A narrow prior with heavy tails gives a spike on a slab, which takes many.
        """
        marginal = self._marginal_near(last, scale)
        affordable = most_work / max(marginal.cost, 1)
        hints = Hints(
            marginal.layout.join(marginal.model.draws),
            subject="the stretched model",
            remedy="Sample the model with that prior.",
            aim=self._options.target_mcse / 6,
            most_draws=int(np.clip(affordable, DEFAULT_EVALUATIONS, 10 * DEFAULT_EVALUATIONS)),
            prior=ModelPrior(marginal.model, marginal.layout, marginal.layout.size),
        )
        way = integrate_over_modes if is_searched else integrate
        found = way(marginal, hints, self._options, self._rng)
        if not found.is_reliable or found.is_searched or found.draws is None:
            return None
        draws = self._rng.permutation(found.draws)[:2000].reshape(4, -1, marginal.layout.size)
        model = marginal_at(marginal, draws, self._rng)[0].model
        log_constant = sum(each.log_value for each in self._constants.corrections)
        stop = self._stop(found.log_value + log_constant, found.error, found.findings)
        return Visit(scale, stop, model, draws.shape[:2], has_modes=False)

    def _as_fits(self, scales: Sequence[float]) -> Iterator[Visit]:
        """Reweight the draws of the last fit, or make a new fit where that falls short."""
        last = fitted = self._first
        can_reweight = not self._origin.of_draws.problems and not self._origin.findings.problems
        for scale in track(scales, "Stretching the prior"):
            visit = self._reweighted(fitted, scale) if can_reweight else None
            if visit is None:
                visit, can_reweight = self._sampled(last, scale)
                fitted = visit
            last = visit
            yield visit

    def _reweighted(self, fitted: Visit, scale: float) -> Visit | None:
        # Draws show nothing of a part of the prior that was far lighter, or had no mass at all.
        if scale < fitted.scale / self._longest_step or (scale > 1 and self._bounded):
            return None
        points = self._with_the_same_values(fitted, scale)
        log_weights = self._log_prior(points) - self._log_prior(fitted.model.draws)
        stop = fitted.stop.reweighted(log_weights.reshape(fitted.grid), self._origin.missed)
        added_variance = stop.own_error**2 - fitted.stop.own_error**2
        if stop.findings.problems or not added_variance < (self._options.target_mcse / 2) ** 2:
            return None
        rows = systematic_resample(special.softmax(log_weights), len(log_weights))
        model = fitted.model.at_draws(take(points, rows))
        return Visit(scale, stop, model, fitted.grid, fitted.has_modes)

    def _sampled(
        self, last: Visit, scale: float, least_budget: int = 2_000_000
    ) -> tuple[Visit, bool]:
        """Sample and estimate at a scale; also tell whether those draws can be reweighted.

        A curve has many scales, so by default each gets the evaluations that sampling took, or
        `least_budget`, and not the minute that one evidence may take.
        """
        marginal = self._marginal_near(last, scale)
        draws, n_evaluations = own_draws(marginal, self._options, self._rng)
        model = marginal_at(marginal, draws, self._rng)[0].model
        visit = Visit(scale, last.stop, model, (len(draws), draws.shape[1]), has_modes=True)
        sample = self.posterior_at(visit).sample
        budget = self._options.max_evaluations or max(sample.sampling_cost, least_budget)
        options = replace(self._options, methods=(), n_resamples=0, max_evaluations=budget)
        own = Origin.of(evaluate(sample, options.after_spending(n_evaluations)))
        stop = self._stop(own.log_evidence, own.own_error, Findings(own.findings.problems))
        is_sound = not own.findings.problems and not own.of_draws.problems
        # A narrowed prior with heavy tails makes a spike that our chains may not enter. It is too
        # light to show at this scale, and would grow manyfold at the next.
        return replace(visit, stop=stop, has_modes=own.has_modes), is_sound and scale > 1

    def _stop(self, log_evidence: float, error: float, findings: Findings) -> Stop:
        shift_error = float(np.hypot(error, self._origin.own_error))
        return Stop(log_evidence - self._origin.log_evidence, shift_error, error, findings)

    def _marginal_near(self, last: Visit, scale: float, n_starts: int = 400) -> Marginal:
        """Return the density at a scale, with guesses at its draws from those of another.

        Where the data rule, the values stay as they were. Where the prior rules, the coordinates
        do. A narrower prior may also gather a new peak at its centre.
        """
        rows = thinned(count(last.model.draws), n_starts)
        last = replace(last, model=last.model.at_draws(take(last.model.draws, rows)))
        same_coordinates = last.model.draws | {STRETCH: np.full(len(rows), scale)}
        guesses = [self._with_the_same_values(last, scale), same_coordinates]
        if scale < 1:
            guesses.append(self._redrawn(last.model, take(same_coordinates, slice(None, None, 4))))

        points = {name: np.concatenate([x[name] for x in guesses]) for name in same_coordinates}
        layout = last.model.layout(self._names)
        points = take(points, np.flatnonzero(np.isfinite(layout.join(points)).all(axis=1)))
        return build_marginal(last.model.at_draws(points), [], (1, count(points)), self._rng)[0]

    def _with_the_same_values(self, visit: Visit, scale: float) -> Points:
        """Return the coordinates that a visit's draws have at another scale; NaN out of reach."""
        model = visit.model
        points = model.draws | {STRETCH: np.full(count(model.draws), scale)}
        for name in self._names:
            points[name] = model.coordinates(name, model.value(name, model.draws), points)
        return points

    def _redrawn(self, model: Model, points: Points) -> Points:
        layout = model.layout(model.continuous)
        prior = ModelPrior(model, layout, layout.size)
        for name in self._names:
            points = points | {name: prior.drawn(name, points, self._rng)}
        return points

    def _log_prior(self, points: Points) -> Array:
        """Return the stretched priors' log density over values, as (n,)."""
        model = self._first.model
        total = model.log_terms(self._names, points)
        total = total - sum(model.log_jacobian(name, points) for name in self._names)
        return log_or_minus_inf(total - model.layout(self._names).size * np.log(points[STRETCH]))

    def _has_meaning(self, scale: float) -> bool:
        """Tell whether the model is defined wherever the stretched priors reach."""
        if scale < 1 or not self._bounded:
            return True
        model = self._first.model
        draws = model.draws | {STRETCH: np.full(count(model.draws), scale)}
        found = check_domains(model.at_draws(draws), self._rng)
        return not found.problems and not found.notes

    @cached_property
    def _bounded(self) -> list[str]:
        """The stretched variables with two bounds, which a wider prior passes."""
        model = self._posterior.model
        names = [name for name in self._names if model.terms[name].is_elementwise]
        return [name for name in names if np.isfinite(bounds_of(model, name)).all(axis=0).any()]

    @property
    def _undefined(self) -> Stop:
        return no_stop(
            f"At this scale the prior of {name_some(self._bounded)} reaches values at which the "
            "model is undefined, such as a probability above 1, so the stretch has no meaning. "
            "Keep to smaller scales, or put the prior on an unbounded scale such as the logit.",
            flag="no_such_prior",
        )
