"""Bring the pieces of a posterior together, where they are copies or the two ends of an angle.

1. Find the symmetries of the density, and those of the likelihood alone (`refinement`).
2. Keep the levels of them that lead across a valley, to another mode.
3. Fit a weight that picks one copy, and move the draws there (`labelling`).
4. If the copies are equal, count them. If the prior tells them apart, sum the density over them.
5. Cut the circle of each angle where it has least mass (`angles`).
"""

from dataclasses import dataclass, replace
from math import log, prod

import numpy as np
from scipy.special import softmax

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, log_sums, thinned
from arviz_evidence.common.weights import effective_share, log_mean, systematic_resample
from arviz_evidence.density import Density
from arviz_evidence.findings import Findings, correction, note, problem, problem_if
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.angles import cut_angles, recut_angles
from arviz_evidence.symmetry.chart import Chart
from arviz_evidence.symmetry.gathered import Gathered, Summed
from arviz_evidence.symmetry.labelling import Labelling, Template, fit_template
from arviz_evidence.symmetry.probing import OutOfWorkError, Probe, are_equal
from arviz_evidence.symmetry.refinement import Level, Refinement

_REMEDY = "Remove the symmetry, with an ordered transform or a positive prior, and sample again."


def merge_copies(
    sample: Sample, rng: np.random.Generator, most_evaluations: float = np.inf
) -> Sample:
    """Return a sample with the same evidence, whose density has one copy of each mode.

    It is the sample itself if there is nothing to merge. Otherwise its density is a `Merged`, and
    `merged_density` leads back to the original one. Its `prior` and `transforms` stay in the
    original coordinates. The chains that cross the ends of angles take up to `most_evaluations`.
    """
    density = sample.density
    if density is None or not 0 < sample.n_parameters == density.layout.size:
        return sample
    with np.errstate(all="ignore"):
        return recut_angles(gather_labellings(sample, rng), rng, most_evaluations)


def gather_labellings(sample: Sample, rng: np.random.Generator, most_unequal: int = 120) -> Sample:
    """Gather the copies by exchange and by sign into one.

    Copies that the prior tells apart each need an evaluation of it, so at most `most_unequal` are
    summed: the labellings of five components.
    """
    inquiry = Inquiry.of(sample)
    if not len(inquiry.probe.draws):
        return sample
    levels, findings = inquiry.exact_levels()
    equal = inquiry.labelling(levels, rng, are_equal=True)
    unequal = inquiry.labelling(inquiry.likelihood_levels(), rng, are_equal=False)
    if inquiry.are_equal(unequal):
        unequal = equal
    if equal.n_copies < unequal.n_copies <= most_unequal:
        return _summed(sample, inquiry, unequal, rng)
    findings += problem_if(
        equal.n_copies < unequal.n_copies,
        f"Relabelling {name_some(inquiry.names_in(unequal))} leaves the likelihood unchanged in "
        f"more than {most_unequal} ways that the prior tells apart, too many to sum over. Give "
        "the labels the same prior, or remove the symmetry with an ordered transform.",
        flag="missed_copies",
    )
    if equal.n_copies > 1:
        sample = _counted(sample, inquiry, equal, rng)
    return sample.with_findings(findings) if findings.problems else sample


@dataclass(frozen=True)
class Inquiry:
    """Some of a sample's draws in the chart, and the questions that are put to them.

    Attributes
    ----------
    draws
        Shape (chain, draw, column).
    is_typical
        Shape (chain, draw): whether a draw is as high as most in the highest chain. Others may
        be stuck in a mode of no mass, and must not shape the templates.
    probe
        Of the whole log density.
    """

    sample: Sample
    density: Density
    chart: Chart
    draws: Array
    is_typical: Mask
    probe: Probe

    @classmethod
    def of(
        cls, sample: Sample, n_draws: int = 250, n_probes: int = 24, difference_work: float = 1e6
    ) -> "Inquiry":
        """Take `n_draws` of each chain, and `n_probes` in all at which moves are tested.

        Slopes come from differences while one costs fewer elements than `difference_work`, which is
        about what any call costs, since a model's gradient takes a while to build.
        """
        density = sample.density
        assert density is not None
        kept = thinned(sample.draws.shape[1], n_draws)
        some = sample.draws[:, kept]
        heights = sample.log_posterior[:, kept]
        is_typical = heights >= np.quantile(heights, 0.01, axis=1).max()
        chart = Chart(density.layout, sample.transforms, some[:, 0])
        points = chart.lift(np.concatenate(some))
        is_costly = sample.n_parameters * sample.cost > difference_work
        gradient = density.whole_gradient() if sample.has_gradient and is_costly else None
        if gradient is not None and not np.isfinite(gradient(some[:1, 0])).all():
            gradient = None
        probes = points[thinned(len(points), n_probes)]
        probe = Probe(density, gradient, chart, probes, density.cost)
        return cls(sample, density, chart, points.reshape(*heights.shape, -1), is_typical, probe)

    def exact_levels(self) -> tuple[list[Level], Findings]:
        """Find the symmetries of the density, or say that they could not all be found."""
        search = self._refinement(self.probe)
        levels = search.levels(self._kinds(), np.zeros(self.chart.layout.size, bool))
        if search.is_complete:
            return levels, Findings()
        for move in search.generators:
            if self.probe.crosses_a_valley(move):
                names = name_some(self.chart.names_of(move.moved))
                return levels, problem(
                    f"Exchanging or negating elements of {names} leaves the model unchanged in "
                    f"more ways than we can count. {_REMEDY}",
                    flag="missed_copies",
                )
        return levels, Findings()

    def likelihood_levels(self, most_work: float = 1e9, least_rounds: int = 20) -> list[Level]:
        """Find the symmetries of the likelihood, among the columns on which it depends.

        It has no gradient, so the search is made only if `most_work` elements pay for
        `least_rounds` rounds of differences.
        """
        if self.sample.log_likelihood is None or self.sample.transforms is None:
            return []
        function = self.density.log_likelihood
        probe = Probe(function, None, self.chart, self.probe.draws, self.density.cost, most_work)
        if not len(probe.draws) or not probe.can_afford(2 * least_rounds * self.chart.layout.size):
            return []
        try:
            is_ignored = probe.ignored()
        except OutOfWorkError:
            return []
        return self._refinement(probe).levels(self._kinds(), is_ignored)

    def labelling(
        self, levels: list[Level], rng: np.random.Generator, are_equal: bool
    ) -> Labelling:
        """Fit a template to each level that matters, on the draws as relabelled so far.

        A level that rearranges what an earlier one moved is kept too, since it completes that one.
        """
        templates: list[Template] = []
        draws = self.draws
        probes = self.probe.draws
        is_angle = self._angles() if levels else np.zeros(0, bool)
        is_moved = np.zeros(self.chart.layout.size, bool)
        for level in levels:
            if not (is_moved[level.columns].any() or self._matters(level, probes)):
                continue
            pivot = probes[np.argmax(self.probe.heights)]
            template = fit_template(_without(level, is_angle), draws[self.is_typical], pivot)
            if not _sums_to_one(template, probes):
                continue
            templates.append(template)
            is_moved |= level.moved
            draws = template.relabel(np.concatenate(draws), rng)[0].reshape(draws.shape)
            if are_equal:
                probes = template.relabel(probes, None)[0]
        return Labelling(tuple(templates))

    def names_in(self, labelling: Labelling) -> tuple[str, ...]:
        """Name the variables that a labelling moves."""
        moved = np.zeros(self.chart.layout.size, bool)
        for template in labelling.templates:
            moved |= template.level.moved
        return self.chart.names_of(moved)

    def are_equal(self, labelling: Labelling) -> bool:
        """Tell whether all the moves of a labelling leave the whole density unchanged."""
        moves = (move for template in labelling.templates for move in template.level.moves[1:])
        found = (self.probe.values(move(self.probe.draws)) for move in moves)
        return all(are_equal(heights, self.probe.heights).all() for heights in found)

    def _refinement(self, probe: Probe) -> Refinement:
        pivot = probe.draws[np.argmax(probe.heights)].copy()
        # Weights that are nearly equal let every component of a mixture show in the slopes.
        weights = self.chart.layout.columns_of(self.chart.simplexes)
        pivot[weights] = np.tanh(pivot[weights] / 10) - 0.5
        spread = np.sqrt(self.draws.var(axis=1).mean(axis=0))
        spread[weights] = np.minimum(spread[weights], 1)
        return Refinement(
            probe, self.probe.crosses_a_valley, pivot, spread, self.draws.mean(axis=1)
        )

    def _kinds(self) -> Indices:
        """Number the columns so that only variables of one shape and constraint share a number."""
        chart = self.chart
        numbers: dict[tuple[object, ...], int] = {}
        kinds = []
        for name, shape in chart.layout.shapes.items():
            kind = (
                shape if prod(shape) > 1 else (),
                name in chart.simplexes,
                name in chart.zero_sums,
            )
            kinds += [numbers.setdefault(kind, len(numbers))] * prod(shape)
        return np.array(kinds)

    def _angles(self) -> Mask:
        here, there = self.chart.shared_columns()
        is_angle = np.zeros(self.chart.layout.size, bool)
        is_angle[here] = np.isin(there, cut_angles(self.sample))
        return is_angle

    def _matters(
        self,
        level: Level,
        probes: Array,
        least_mass: float = 1e-4,
        most_tried: int = 12,
    ) -> bool:
        """Tell whether a move leads to another mode, with more than `least_mass` of this one's.

        Up to `most_tried` of the level's moves are examined.
        """
        for index in thinned(len(level.moves) - 1, most_tried):
            move = level.moves[1 + index]
            log_mass = log_mean(self.probe.values(move(probes)) - self.probe.heights)
            if log_mass > log(least_mass) and self.probe.crosses_a_valley(move, probes):
                return True
        return False


def _without(level: Level, is_angle: Mask) -> Level:
    """Leave angles out of a template if it has other columns, so that w is smooth across a cut."""
    is_kept = ~np.any([is_angle[move.source[level.columns]] for move in level.moves], axis=0)
    return replace(level, columns=level.columns[is_kept]) if is_kept.any() else level


def _sums_to_one(template: Template, probes: Array) -> bool:
    """Check what the counting rests on: that a level's weights over the copies sum to one."""
    log_weights = [template.log_weight(move(probes)) for move in template.level.moves]
    return bool(np.allclose(log_sums(np.array(log_weights), 0), 0, atol=1e-6))


def _counted(
    sample: Sample, inquiry: Inquiry, labelling: Labelling, rng: np.random.Generator
) -> Sample:
    """Keep one of some equal copies, and add the log of their number to the evidence."""
    names = inquiry.names_in(labelling)
    reason = f"counts the {labelling.n_copies} equivalent labellings or signs of {', '.join(names)}"
    findings = correction(reason, log(labelling.n_copies))
    density = Gathered(inquiry.density, names, findings, inquiry.chart, labelling)
    return _with_density(sample, density, density.from_inner(sample.points, rng))


def _summed(
    sample: Sample,
    inquiry: Inquiry,
    labelling: Labelling,
    rng: np.random.Generator,
    least_worth: float = 0.5,
) -> Sample:
    """Sum the density over unequal copies, and resample each chain for the copies that it missed.

    The resampling is trusted while it keeps `least_worth` of the chain's effective size.
    """
    names = inquiry.names_in(labelling)
    findings = note(
        f"The density is summed over {labelling.n_copies} labellings of {', '.join(names)}."
    )
    unequal_part = _unequal_part(inquiry, labelling)
    density = Summed(inquiry.density, names, findings, inquiry.chart, labelling, unequal_part)
    points, choices = labelling.relabel(inquiry.chart.lift(sample.points), rng)
    rows = density.lowered(points, sample.points)
    heights = density.heights(rows)
    sizes = [len(template.level.moves) for template in labelling.templates]
    copies = np.ravel_multi_index(tuple(choices.T), sizes)
    kept = []
    for chain in np.split(np.arange(len(rows)), len(sample.draws)):
        visited = heights[np.ix_(chain, np.unique(copies[chain]))]
        log_weights = log_sums(heights[chain], 1) - log_sums(visited, 1)
        if effective_share(log_weights) >= least_worth:
            kept.append(chain[systematic_resample(softmax(log_weights), len(chain), rng.random())])
            continue
        kept.append(chain)
        density.findings += problem(
            f"The chains missed labellings of {name_some(names)} that hold real mass and differ "
            f"in shape from those visited. {_REMEDY}",
            flag="missed_copies",
        )
    order = np.concatenate(kept)
    assert sample.log_likelihood is not None
    log_likelihood = sample.log_likelihood.ravel()[order].reshape(sample.log_likelihood.shape)
    return _with_density(replace(sample, log_likelihood=log_likelihood), density, rows[order])


def _unequal_part(inquiry: Inquiry, labelling: Labelling) -> PointFunction:
    """Return the prior if it accounts for all that differs between the copies; else the density."""
    prior = inquiry.sample.prior
    if prior is None:
        return inquiry.density
    moves = [move for template in labelling.templates for move in template.level.moves]
    rows = inquiry.chart.lower(np.concatenate([move(inquiry.probe.draws[:2]) for move in moves]))
    rest = (inquiry.density(rows) - prior.log_density(rows)).reshape(len(moves), -1)
    return prior.log_density if are_equal(rest, rest[0]).all() else inquiry.density


def _with_density(sample: Sample, density: Gathered, rows: Array) -> Sample:
    log_posterior = density(rows)
    if not np.isfinite(log_posterior).all():
        return sample.with_findings(
            problem(
                f"Some labellings of {name_some(density.names)} hold real mass but have bounds of "
                f"their own, so they cannot be merged and counted. {_REMEDY}",
                flag="missed_copies",
            )
        )
    return replace(
        sample,
        draws=rows.reshape(sample.draws.shape),
        log_posterior=log_posterior.reshape(sample.log_posterior.shape),
        density=density,
        findings=sample.findings + density.findings,
    )
