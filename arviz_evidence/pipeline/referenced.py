"""Run the methods that use the reference density, and judge them."""

from functools import cached_property

import numpy as np
from scipy import special

from arviz_evidence.autocorrelation import efficiency, thinned
from arviz_evidence.diagnostics.balance import (
    box_moments,
    check_balance,
    check_tracking,
    weighted_moments,
)
from arviz_evidence.diagnostics.check import Check, problem_if
from arviz_evidence.diagnostics.edges import check_edges
from arviz_evidence.diagnostics.ratios import (
    TAIL_DRAWS,
    check_chain_agreement,
    check_effective_size,
    check_error,
    check_spread,
    check_tail,
    mass_past_tail,
)
from arviz_evidence.estimators.bridge import bridge
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.nla import nla
from arviz_evidence.estimators.region import choose_region
from arviz_evidence.estimators.strata import Strata
from arviz_evidence.estimators.vta import vta
from arviz_evidence.options import Options
from arviz_evidence.pipeline.mcse import FoldNoise, excursion_time, fold_noise, squared_error
from arviz_evidence.pipeline.proposals import draw_points, evaluate_proposals
from arviz_evidence.pipeline.resampling import Halves
from arviz_evidence.pipeline.row import Row, failed_row, make_row
from arviz_evidence.reference.crossfit import CrossFit
from arviz_evidence.sample import Array, Sample

_EDGE_DRAWS = 8000
_EDGE_PROPOSALS = 4000
# Importance sampling exceeds the truth by this factor with probability under its reciprocal.
_MISSED_MODE = 200.0


class Referenced:
    """The three estimators that share one cross-fitted reference."""

    def __init__(self, sample: Sample, fit: CrossFit, options: Options, halves: Halves) -> None:
        self.sample, self.fit, self.options, self.halves = sample, fit, options, halves
        self.components = Strata(fit.stratum, fit.stratum_fold, np.exp(fit.stratum_log_weight))
        n_effective = fit.efficiency * sample.n_draws
        self.region = choose_region(sample.n_parameters, n_effective, fit.pilot_variance)
        self.inside = self.region.holds(fit.scores)
        self.mode_weights: Array | None = None
        # Found by nla, and true of vta too.
        self._ratio_check = Check(problems=("It could not be checked, since nla failed.",))
        self._tail_mass = 0.0
        # Found by the bridge, and true of every method.
        self.draws_check = Check()
        self._alternative = (
            ", or use bridge" if sample.log_density else ", or pass model= or log_density_fn="
        )

    def nla(self) -> Row:
        """Run the Numerical Lebesgue Algorithm."""
        fit, sample = self.fit, self.sample
        estimate = nla(fit.log_ratio, self.inside, self.region.mass, self._modes())
        assert estimate.weights is not None
        assert estimate.influence is not None
        if fit.mode is not None:
            shares = np.bincount(fit.mode, estimate.influence + estimate.weights)
            self.mode_weights = shares / shares.sum()
        remedy = (
            "Check that no parameter is missing from the draws. If none is, the reference "
            f"density fits poorly: sample more{self._alternative}."
        )
        rows = thinned(sample.n_draws, TAIL_DRAWS)
        # What a draw's weight would be if its ratio were its component's mean.
        leverage = estimate.weights[rows] + estimate.influence[rows]
        ratios = estimate.weights[rows] / leverage
        tail = check_tail(ratios, remedy)
        self._tail_mass = mass_past_tail(ratios, tail.figures["pareto_k"], sample.n_draws)
        row = self._row(estimate, cut=True)
        self._ratio_check = (
            check_tracking(fit.log_ratio[rows], sample.log_posterior.ravel()[rows])
            + check_balance(
                weighted_moments(fit.scores, estimate.weights, fit.efficiency),
                box_moments(sample.n_parameters, self.region.reach),
            )
            + self._check_edges(row.mcse)
            + tail
            + check_spread(self._kept_ratios, fit.efficiency * sample.n_draws, remedy)
            + self._check_size(estimate, remedy)
        )
        return row.preceded(self._ratio_check)

    def vta(self) -> Row:
        """Run the Volume Tessellation Algorithm, after `nla`."""
        fit, rng = self.fit, self.options.rng("vta")
        training_scores = []
        for fold, mixture in enumerate(fit.mixtures):
            trained = fit.fitted[fit.folds.trains(fold, fit.fitted)]
            _, component, scores = mixture.locate(self.sample.points[trained], rng)
            training_scores += [scores[component == k] for k in range(len(mixture.flows))]
        estimate = vta(
            fit.log_ratio,
            fit.scores,
            self.inside,
            self.region,
            self.components,
            training_scores,
            fit.efficiency,
        )
        return self._row(estimate, cut=True).preceded(self._ratio_check)

    def bridge(self) -> Row:
        """Run the bridge."""
        fit, options, log_density = self.fit, self.options, self.sample.log_density
        if log_density is None:
            return failed_row("It needs the density itself. Pass model= or log_density_fn=.")
        proposals = evaluate_proposals(
            fit, log_density, options.n_evaluations, options.rng("bridge"), options.executor
        )
        limits = np.quantile(fit.log_ratio[fit.fitted], [0.01, 0.99])
        per_draw = efficiency(self._by_chain(np.clip(fit.log_ratio, *limits)))
        estimate, weights = bridge(
            fit.log_ratio, self.components, proposals.log_ratio, proposals.stratum, per_draw
        )
        assert estimate.weights is not None
        remedy = "The reference density fits poorly: sample more, and raise n_evaluations."
        overlap = check_effective_size(weights, 1.0, remedy) + self._check_size(estimate, remedy)
        if not overlap.problems:
            self.draws_check = check_balance(
                weighted_moments(fit.scores, estimate.weights, fit.efficiency),
                weighted_moments(proposals.scores, weights, 1.0),
            )
        importance = special.logsumexp(-proposals.log_ratio) - np.log(len(weights))
        unseen = problem_if(
            importance - estimate.log_evidence > np.log(_MISSED_MODE),
            "The model's density is far higher in places that the draws never reached, so the "
            "chains have missed a mode. Run more chains from dispersed starting points.",
        )
        self.draws_check += unseen
        figures = Check({"n_gradients": fit.n_gradients})
        return self._row(estimate, cut=False).checked(overlap + self.draws_check + figures)

    def _row(self, estimate: Estimate, cut: bool) -> Row:
        """Work out the error, and check it."""
        assert estimate.influence is not None
        influence, noise = self._by_chain(estimate.influence), self._fold_noise
        variance = squared_error(
            influence, noise.dependence, *(self._outside if cut else (0, 0, 0))
        )
        # Only the bridge can see reference mass where the posterior has none.
        unseen = self._tail_mass + noise.stray_mass if cut else 0.0
        mcse = float(np.sqrt(variance + estimate.extra_variance + unseen**2 + 1e-24))
        resamples = self.halves.means(estimate.influence)
        if len(resamples) and resamples.std() > 0:
            resamples *= mcse / resamples.std()
        row = make_row(estimate, mcse, len(influence), resamples)
        alternative = self._alternative if cut else ", and raise n_evaluations in proportion"
        return row.checked(
            check_chain_agreement(influence, mcse) + check_error(mcse, influence.size, alternative)
        )

    def _modes(self) -> Strata:
        """Join each fold's components by mode, within which the draws' shares can be trusted."""
        modes = np.concatenate([mixture.modes for mixture in self.fit.mixtures])
        return self.components.joined(modes)

    def _by_chain(self, values: Array) -> Array:
        return values.reshape(self.sample.log_posterior.shape)

    def _check_size(self, estimate: Estimate, remedy: str) -> Check:
        assert estimate.weights is not None
        assert estimate.influence is not None
        per_draw = efficiency(self._by_chain(estimate.influence))
        return check_effective_size(estimate.weights, per_draw, remedy)

    @cached_property
    def _kept_ratios(self) -> Array:
        """A subset of the log ratios inside the region."""
        return self.fit.log_ratio[self.fit.fitted[self.inside[self.fit.fitted]]]

    @cached_property
    def _outside(self) -> tuple[float, float, float]:
        """The share of the draws outside the region, its expectation, and a visit's length."""
        time = excursion_time(self.fit, len(self.sample.draws))
        return 1 - float(self.inside.mean()), 1 - self.region.mass, time

    @cached_property
    def _fold_noise(self) -> FoldNoise:
        variance = float(self._kept_ratios.var())
        return fold_noise(self.fit, self.region, variance, self.options.rng("folds"))

    def _check_edges(self, mcse: float) -> Check:
        rng, d = self.options.rng("probes"), self.sample.n_parameters
        points, scores = draw_points(self.fit.mixtures[0], d, _EDGE_PROPOSALS, rng)
        rows = thinned(self.sample.n_draws, _EDGE_DRAWS)
        n_effective = min(self.fit.efficiency * self.sample.n_draws, len(rows))
        proposals = points[self.region.holds(scores)]
        return check_edges(
            self.sample.points[rows], proposals, self.sample.labels, n_effective, mcse
        )
