"""The fitted model as hypotheses see it: its evidence, its draws and its density.

Where copies of a mode were merged, a hypothesis that leaves them alone is tested on the merged
density. One that cuts across them, such as `a > b` for two exchangeable parameters, is tested on
the model's own density, with the draws spread over all the copies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.hypotheses.densities import NamedDensity, posterior_density
from arviz_evidence.hypotheses.restriction import Region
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
    """A fit as read with its model, and its evidence."""

    posterior: Posterior
    evidence: Evidence
    options: Options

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

    def density_for(self, region: Region, rng: np.random.Generator) -> tuple[NamedDensity, float]:
        """Return the density that a region is to restrict, and the log of its whole integral."""
        sample = self.posterior.sample
        groups = self._modes
        if self.cuts_across(region.names):
            sample = self.posterior.unmerged
            groups = self._distinct_copies(region, rng)
        constants = sum(each.log_value for each in sample.findings.corrections)
        return posterior_density(sample, groups), self.evidence.log_evidence - constants

    @cached_property
    def _searched(self) -> Sample:
        """The sample, with draws in the modes that the chains missed."""
        sample = self.posterior.sample
        return (
            search_for_modes(sample, self.options).sample if self.evidence.lacks_modes else sample
        )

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
        self, region: Region, rng: np.random.Generator, n_tried: int = 200, most: int = 24
    ) -> list[Array]:
        """Put each mode's draws in one copy of each kind that the region or the prior tells apart.

        Random copies are tried at one draw, and up to `most` groups are returned.
        """
        density = self.posterior.sample.density
        whole = self.posterior.unmerged.density
        assert density is not None
        assert whole is not None
        seeds = rng.integers(2**31, size=n_tried)
        images = np.vstack([to_a_copy(density, self._modes[0][:1], seed) for seed in seeds])
        points = whole.layout.split(images)
        values = {name: self.model.reported(name, points) for name in region.names}
        kinds = np.c_[region.forms(values), whole(images)].astype(np.float32)
        first = np.unique(kinds, axis=0, return_index=True)[1]
        heaviest = first[np.argsort(-kinds[first, -1], kind="stable")]
        pairs = [(mode, seed) for mode in self._modes for seed in seeds[heaviest]]
        return [to_a_copy(density, mode, seed) for mode, seed in pairs[:most]]
