"""The fitted model as hypotheses see it: its evidence, its draws and its density.

Where copies of a mode were merged, a hypothesis that leaves them alone is tested on the merged
density. One that cuts across them, such as `a > b` for two exchangeable parameters, is tested on
the model's own density, with the draws spread over all the copies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import problem_if
from arviz_evidence.hypotheses.densities import NamedDensity, posterior_density
from arviz_evidence.hypotheses.restriction import Region
from arviz_evidence.integration.measured import Measured
from arviz_evidence.models.model import Model
from arviz_evidence.options import Options
from arviz_evidence.posteriors.posterior import Posterior
from arviz_evidence.reference.clustering import separated_modes
from arviz_evidence.sample import Sample
from arviz_evidence.search.mode_search import search_for_modes
from arviz_evidence.symmetry.angles import Recut
from arviz_evidence.symmetry.merged_density import (
    Merged,
    from_original,
    merged_names,
    n_copies_in,
    scattered,
    to_a_copy,
)


@dataclass(frozen=True)
class Evidence:
    """The fitted model's evidence; NaN if the fit cannot give one.

    Attributes
    ----------
    own_error
        The part of `mcse` that is the integral's, and not that of its constants.
    has_sound_draws
        Whether nothing speaks against counting the fit's draws.
    has_modes, lacks_modes
        Whether the posterior has several modes, and whether the chains missed any.
    attributes
        What a table of hypotheses keeps of the result's.
    """

    attributes: dict[str, object]
    log_evidence: float = np.nan
    mcse: float = np.nan
    own_error: float = np.nan
    reliable: bool = True
    flags: str = ""
    diagnosis: str = ""
    has_sound_draws: bool = True
    has_modes: bool = False
    lacks_modes: bool = False


@dataclass(frozen=True)
class FittedModel:
    """A fit as read with its model, its evidence, and the search's draws if they are at hand."""

    posterior: Posterior
    evidence: Evidence
    options: Options
    searched: Sample | None = None

    @property
    def model(self) -> Model:
        """The model."""
        return self.posterior.model

    @property
    def merged(self) -> frozenset[str]:
        """The variables whose copies were merged, or whose circle was cut anew."""
        return merged_names(self.posterior.sample.density)

    @property
    def relabelled(self) -> frozenset[str]:
        """The variables whose copies were merged."""
        density = self.posterior.sample.density
        return merged_names(density.inner if isinstance(density, Recut) else density)

    def cuts_across(self, names: Sequence[str]) -> bool:
        """Tell whether a hypothesis about some values could tell the copies apart."""
        sources = set().union(*map(self.model.sources, names))
        related = sources.union(*(self.model.terms[name].parents for name in sources))
        children = {n for n, term in self.model.priors.items() if term.parents & sources}
        return bool(self.merged & (related | children))

    def values_at_draws(
        self, names: Sequence[str], rng: np.random.Generator, n_copies: int = 32
    ) -> Iterator[Points]:
        """Yield some values at the draws: once, or else at `n_copies` random copies of each."""
        sample = self.posterior.sample
        if not isinstance(sample.density, Merged):
            yield {name: self.model.reported(name, self.model.draws) for name in names}
            return
        for _ in range(n_copies if self.cuts_across(names) else 1):
            points = sample.density.layout.split(scattered(sample.density, sample.points, rng))
            yield {name: self.model.reported(name, points) for name in names}

    @property
    def grid(self) -> tuple[int, ...]:
        """The (chain, draw) that `values_at_draws` fills."""
        return self.posterior.sample.log_posterior.shape if self.merged else self.posterior.grid

    def density_for(
        self, region: Region, rng: np.random.Generator, most_groups: int = 128
    ) -> tuple[NamedDensity, Measured]:
        """Return the density that a region is to restrict, and the log of its whole integral.

        That carries a problem if the draws would come in more than `most_groups`.
        """
        sample = self.posterior.sample
        groups = self._modes
        is_partial = False
        if self.cuts_across(region.names):
            merged = sample.density
            assert merged is not None
            pairs = list(product(self._distinct_copies(region, rng), groups))
            is_partial = len(pairs) > most_groups
            groups = [to_a_copy(merged, mode, seed) for seed, mode in pairs[:most_groups]]
            sample = self.posterior.unmerged
        findings = problem_if(
            is_partial,
            f"It tells apart more than {most_groups} copies of the posterior's modes, too many to "
            "integrate. Remove the symmetry, with an order or a positive prior, and sample again.",
            flag="missed_copies",
        )
        constants = sum(each.log_value for each in sample.findings.corrections)
        log_integral = Measured(self.evidence.log_evidence - constants, 0.0, findings)
        return posterior_density(sample, groups), log_integral

    @cached_property
    def _searched(self) -> Sample:
        """The sample, with draws in the modes that the chains missed."""
        sample = self.posterior.sample
        if not self.evidence.lacks_modes:
            return sample
        return self.searched or search_for_modes(sample, self.options).sample

    @cached_property
    def _modes(self) -> list[Array]:
        """The draws of each mode, in the columns of the merged sample."""
        sample = self._searched
        density = self.posterior.sample.density
        assert density is not None
        assert sample.density is not None
        rows = thinned(sample.n_draws, 4000)
        points = sample.points[rows]
        if sample.density is not density:
            rng = self.options.rng("modes")
            points = from_original(density, scattered(sample.density, points, rng), rng)
        modes = None
        if self.evidence.has_modes:
            modes = separated_modes(points.T, rows // sample.draws.shape[1])
        if modes is None:
            return [points]
        labels = modes.log_shares(points.T).argmax(axis=0)
        return [points[labels == label] for label in np.unique(labels)]

    def _distinct_copies(
        self,
        region: Region,
        rng: np.random.Generator,
        tries_per_copy: int = 12,
        most_tries: int = 1500,
    ) -> list[int]:
        """Return a seed of `to_a_copy` for each kind of copy that the region or prior tells apart.

        Random copies are tried at one draw, and the heaviest kinds come first.
        """
        density = self.posterior.sample.density
        whole = self.posterior.unmerged.density
        assert density is not None
        assert whole is not None
        row = self._modes[0][:1]
        seeds = rng.integers(2**31, size=min(tries_per_copy * n_copies_in(density), most_tries))
        images = np.vstack([to_a_copy(density, row, seed) for seed in seeds])
        points = whole.layout.split(images)
        # Copies are of one kind only if they agree in all that the hypothesis is computed from. The
        # move between them is then still a plain exchange under the hypothesis, and is merged.
        columns = [whole(images)]
        for element in dict.fromkeys(region.statement.elements):
            sources = self.model.sources(element.name)
            if sources == {element.name} and self.model.terms[element.name].is_elementwise:
                columns.append(element.of(points))
            else:
                columns += [points[name].reshape(len(seeds), -1) for name in sorted(sources)]
        kinds = np.column_stack(columns).astype(np.float32)
        first = np.unique(kinds, axis=0, return_index=True)[1]
        return seeds[first[np.argsort(-kinds[first, 0], kind="stable")]].tolist()
