"""Walkers that jump between modes through a mixture of normals, and the tuning of their moves.

The mixture follows the walkers, and gains a component wherever one gets out on a thin arm. Where
jumps succeed, the walkers find the modes' true weights. Where they fail, the modes are far apart,
each keeps walkers enough for a flow, and the bridge weighs them. Draws from the model's own prior
take walkers into a funnel's neck and along heavy tails. Hamiltonian steps move latent variables,
and follow shapes that no mixture does.
"""

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.parallel import track
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.search.ensemble import Bulk, Ensemble
from arviz_evidence.search.exploring import Exploration
from arviz_evidence.search.normals import Normals
from arviz_evidence.search.sites import Site, seed_at, starting_shares

# Walkers that take up Hamiltonian steps: their least number, and about the gradients of each.
_FEWEST_LEAPING = 128
_LEAPS_EACH = 1600


class Walkers:
    """The ensemble, with the tuning of its moves."""

    def __init__(self, exploration: Exploration, sites: list[Site], n_draws: int) -> None:
        survey = exploration.survey
        self.landscape = survey.landscape
        self.survey = survey
        self.rng = survey.rng
        self.chances = exploration.chances
        self.is_hamiltonian = len(survey.held) > 0 and survey.has_gradient
        counts = starting_shares(np.array([site.log_mass for site in sites]))
        means = np.array([site.mean for site in sites])
        roots = np.array([site.root for site in sites])
        self.normals = Normals(means, roots, np.zeros(len(sites))).reweighted(counts)
        self.bulk = None
        if len(survey.held):
            scale = survey.homes[0].rows[:, survey.held].std(axis=0)
            self.bulk = Bulk(
                survey.held,
                np.array([site.row[survey.held] for site in sites]),
                np.array([site.stretch[survey.held] * scale for site in sites]),
            )
        self.history: list[tuple[Array, Array]] = []
        d = len(sites[0].row)
        self.steps = np.full(len(sites), 0.5 * d**-0.25)
        self.n_leaps = 4
        self.freshness = 0.0
        size = max(n_draws / 16, 12 * len(survey.columns))
        # A small budget is to buy 40 sweeps of 25 evaluations, or without leaps 80 of 6.
        size = min(size, self.landscape.left / (40 * 25 if self.is_hamiltonian else 80 * 6))
        size = 4 * max(int(size / 4), 8)
        origins = self.rng.permutation(systematic_resample(counts, size))
        rows = np.array([seed_at(sites[origin], survey) for origin in origins])
        self.ensemble = Ensemble(self.landscape, rows, survey.columns, survey.base, self.rng)
        # A seed beyond a wall goes back to its peak.
        is_lost = ~np.isfinite(self.ensemble.heights)
        tops = np.array([site.row + site.stretch * survey.deviations for site in sites])
        self.ensemble.rows[is_lost] = tops[origins[is_lost]]
        self.ensemble.heights[is_lost] = self.landscape(self.ensemble.rows[is_lost])
        self._remember()

    @property
    def n_windows(self) -> int:
        """The windows of adaptation since the kinds of move last changed."""
        return len(self.history)

    @property
    def can_mix(self) -> bool:
        """Whether the walkers leap, or else are renewed by a jump every third sweep.

        In factor models with known values, the draws were right above 0.4 jumps a sweep, and missed
        a tenth of the mass at 0.2.
        """
        return self.is_hamiltonian or self.freshness >= 1 / 3

    @property
    def can_leap(self) -> bool:
        """Whether there is a gradient, and the budget for the fewest walkers to use it."""
        return self.landscape.left > _FEWEST_LEAPING * _LEAPS_EACH and self.survey.has_gradient

    def take_up_leaps(self, work: float = 3e10) -> None:
        """Add Hamiltonian steps to every sweep, and keep the walkers that `work` elements buy."""
        n_gradients = min(work / self.landscape.gradient_cost, self.landscape.left)
        size = max(4 * int(n_gradients / _LEAPS_EACH / 4), _FEWEST_LEAPING)
        self.ensemble.select(self.rng.permutation(len(self.ensemble))[:size])
        self.is_hamiltonian = True
        self.history = []

    def affordable_sweeps(self) -> int:
        """Count the sweeps that the budget still buys."""
        moves = 6 + (self.n_leaps + 2) * self.is_hamiltonian
        return int(self.landscape.left / moves / len(self.ensemble))

    def adapt(self, n_sweeps: int, drift: float = 2.5) -> bool:
        """Move, and refit the mixture; return whether the walkers are steady.

        They are if no mean has moved by `drift` standard errors in the latter half of the windows,
        and none of them is out on an arm that the mixture lacks.
        """
        self.history.append((self.ensemble.points, self.ensemble.heights))
        seen, heights = [], []
        for _ in range(n_sweeps):
            self._sweep(tune=True)
            seen.append(self.ensemble.points)
            heights.append(self.ensemble.heights)
        now = self._summary(seen[-1], heights[-1])
        change = now - self._summary(*self.history[self.n_windows // 2])
        errors = change.std(axis=1) / np.sqrt(len(self.ensemble))
        has_drifted = (np.abs(change.mean(axis=1)) > drift * errors).any()

        has_new_arm = self._refit(seen, heights)
        n_new = len(self.normals) - len(self.steps)
        self.steps = np.append(self.steps, np.full(n_new, np.median(self.steps)))
        self._remember()
        return not has_drifted and not has_new_arm

    def _refit(
        self,
        seen: list[Array],
        heights: list[Array],
        poor_freshness: float = 0.6,
        most_components: int = 48,
    ) -> bool:
        """Fit the mixture to each sweep's points and heights; return whether it gained an arm.

        Poor jumps call for a finer mixture. With good ones, what it still lacks stands out.
        """
        points = np.vstack(seen[len(seen) // 2 :: max(len(seen) // 6, 1)])
        copies = len(points) / len(self.ensemble) / 2
        n_components = len(self.normals)
        # With held columns, each component belongs to a site.
        may_grow = self.bulk is None and n_components < most_components
        is_poor = self.freshness < poor_freshness
        if may_grow and is_poor:
            self.normals = self.normals.split(points, copies * (30 + 20 * points.shape[1]))
        for _ in range(3):
            self.normals = self.normals.refitted(points, max(copies, 1))
        if is_poor or not may_grow:
            return False
        self.normals = self.normals.reaching(np.vstack(seen), np.concatenate(heights))
        return len(self.normals) > n_components

    def record(
        self, n_draws: int, n_settling: int, most_between: int = 6, most_leaping: int = 32
    ) -> tuple[Array, Array]:
        """Move with everything fixed, and keep a draw as often as a walker is renewed.

        That is after `most_between` sweeps at most. Walkers that leap are renewed by each sweep,
        and make up to `most_leaping`.
        """
        n_walkers = len(self.ensemble)
        for _ in range(min(n_settling, self.affordable_sweeps() // 4)):
            self._sweep(tune=False)
        length = min(n_draws // n_walkers, self.affordable_sweeps())
        length = max(min(length, most_leaping) if self.is_hamiltonian else length, 4)
        between = 1 if self.is_hamiltonian else round(1 / max(self.freshness, 1 / most_between))
        between = max(min(between, self.affordable_sweeps() // length), 1)
        draws = np.empty((n_walkers, length, self.ensemble.rows.shape[1]))
        heights = np.empty((n_walkers, length))
        for time in track(range(length), "Drawing over the modes"):
            for _ in range(between):
                self._sweep(tune=False)
            draws[:, time] = self.ensemble.rows
            heights[:, time] = self.ensemble.heights
        return draws.reshape(4, -1, draws.shape[2]), heights.reshape(4, -1)

    def _sweep(self, tune: bool) -> None:
        ensemble = self.ensemble
        renewed = ensemble.jump(self.normals, self.bulk).mean()
        ensemble.differential_step(self.past, self.labels)
        ensemble.redraw(self.chances)
        renewed += ensemble.jump(self.normals, self.bulk).mean()
        ensemble.differential_step(self.past, self.labels)
        self.freshness += (renewed - self.freshness) / 2
        if self.landscape.has_copies:
            # A Gibbs step over the copies.
            ensemble.rows = self.landscape.fold(ensemble.rows, self.rng)
            ensemble.heights = self.landscape(ensemble.rows)
        elif (proposal := self.landscape.prior.propose(ensemble.rows, self.rng)) is not None:
            ensemble.offer(*proposal)
        if self.is_hamiltonian:
            self._hamiltonian_step(tune)

    def _hamiltonian_step(self, tune: bool, acceptance: float = 0.75, most_leaps: int = 32) -> None:
        component, taken = self.ensemble.hamiltonian_step(
            self.landscape.gradient, self.normals, self.bulk, self.steps, self.n_leaps
        )
        if tune:
            counts = np.bincount(component, minlength=len(self.steps))
            excess = np.bincount(component, taken - acceptance, len(self.steps)) / (counts + 4)
            self.steps = np.minimum(self.steps * np.exp(1.5 * excess), 1.0)
            # A quarter turn makes a normal variable independent of its start.
            self.n_leaps = int(np.clip(2 / np.median(self.steps[component]), 2, most_leaps))

    def _remember(self) -> None:
        self.past = self.ensemble.rows
        self.labels = self.normals.log_terms(self.ensemble.points).argmax(axis=0)

    def _summary(self, points: Array, heights: Array) -> Array:
        """Return, for each walker, its log density and whether it is in each component."""
        labels = self.normals.log_terms(points).argmax(axis=0)
        members = labels == np.arange(len(self.normals))[:, None]
        return np.vstack([heights, members])
