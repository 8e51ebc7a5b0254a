"""Make the evidence count every copy of a mode, or say why it may not."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.findings import Findings, correction, note, problem
from arviz_evidence.models.pymc.discrete import Marginal
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.symmetry.moves import Candidates, Move, generated_group
from arviz_evidence.models.pymc.symmetry.relabelling import (
    Labelling,
    LabellingPriors,
    RelabelledDensity,
    chain_weights,
)
from arviz_evidence.models.pymc.symmetry.search import Image, Search, Space, generators

# The labellings of 7 components; and of 5, where each needs its own evaluation of the prior.
MAX_LABELLINGS = 5040
MAX_UNEQUAL_LABELLINGS = 120
_LOG_NOTABLE_MASS = np.log(0.005)
# Resampling a chain is trusted while it keeps this share of its draws' worth.
_MIN_EFFICIENCY = 0.5
_REMEDY = "Remove the symmetry, with an ordered transform or a positive prior, and sample again."


def undo_label_switching(
    graph: ModelGraph,
    marginal: Marginal,
    prior_terms: Sequence[str] | None,
    draws: Array,
    rng: np.random.Generator,
) -> tuple[Array, RelabelledDensity | None, Findings]:
    """Return (chain, draw, coordinate) relabelled, and their density if that has changed.

    `prior_terms` make up the prior, or are None if it cannot be told from the likelihood.
    """
    space = Space(graph, marginal.state(0))
    matrix = draws.reshape(-1, draws.shape[-1])
    values, _ = space.to_values(matrix)
    search = Search(marginal, space, values, prior_terms is not None)
    images = search.images(_candidates(graph, space, values))
    symmetries = generators(images)
    if not symmetries:
        return draws, None, _check_unvisited(images, space, values)
    names = _names([image.move for image in symmetries], space)
    are_equal = all(image.same_density for image in symmetries)
    limit = MAX_LABELLINGS if are_equal else MAX_UNEQUAL_LABELLINGS
    group = generated_group([image.move for image in symmetries], limit)
    if group is None:
        return (
            draws,
            None,
            problem(
                f"Relabelling {names} leaves the likelihood unchanged in more than {limit} "
                "ways, too many to sum over, so the value counts only the modes visited. " + _REMEDY
            ),
        )
    labelling = Labelling(group, values, search.best_probe, rng)
    values, chosen = labelling.relabel(values, rng)
    labelling_priors, findings = None, Findings()
    if not are_equal:
        with building_graphs():
            log_prior = graph.stable_function([graph.log_density(prior_terms or [])])
        labelling_priors = LabellingPriors(group, space, log_prior)
        rows = _resample(group, labelling_priors(values), chosen, len(draws), rng)
        if rows is None:
            findings += problem(
                f"The chains missed labellings of {names} that hold real mass and differ in shape "
                f"from those visited. {_REMEDY}"
            )
        else:
            values = values[rows]
    relabelled_density = RelabelledDensity(marginal, space, labelling, labelling_priors)
    relabelled, _ = space.to_coordinates(values)
    # A value that has rounded onto its bound keeps the coordinate that the sampler stored.
    relabelled = np.where(np.isfinite(relabelled), relabelled, matrix)
    if not np.isfinite(relabelled_density(relabelled)).all():
        return (
            draws,
            None,
            findings
            + problem(
                f"Some labellings of {names} hold real mass but have bounds of their own, so they "
                f"cannot be merged and the value counts only the modes that were visited. {_REMEDY}"
            ),
        )
    if are_equal:
        reason = f"counts the {len(group)} equivalent labellings or signs of {names}"
        findings += correction(reason, float(np.log(len(group))))
    else:
        findings += note(f"The density is summed over {len(group)} labellings of {names}.")
    return relabelled.reshape(draws.shape), relabelled_density, findings


def _candidates(graph: ModelGraph, space: Space, values: Array) -> Candidates:
    draws = space.values.split(values)
    bounded = [name for name in draws if graph.transforms[name] is not None]
    signed = [name for name in draws if name not in bounded or not _is_one_sided(graph, name)]
    fractions = [name for name in bounded if np.all((draws[name] > 0) & (draws[name] < 1))]
    return Candidates(space.values, signed, fractions)


def _is_one_sided(graph: ModelGraph, name: str) -> bool:
    return graph.transforms[name].name in ("log", "logodds", "simplex")


def _names(moves: Sequence[Move], space: Space) -> str:
    moved = space.values.split(np.array([move.moved for move in moves]))
    return ", ".join(name for name, flags in moved.items() if flags.any())


def _resample(
    group: Sequence[Move], priors: Array, chosen: Indices, n_chains: int, rng: np.random.Generator
) -> Indices | None:
    """Repeat and skip draws, in order, so that each chain follows the sum over all copies."""
    rows = []
    for chain in np.split(np.arange(len(chosen)), n_chains):
        weights = chain_weights(group, priors[chain], chosen[chain])
        if not len(chain) * np.sum(weights**2) <= 1 / _MIN_EFFICIENCY:
            return None
        marks = (np.arange(len(chain)) + rng.random()) / len(chain)
        rows.append(chain[np.searchsorted(np.cumsum(weights)[:-1], marks)])
    return np.concatenate(rows)


def _check_unvisited(images: list[Image], space: Space, values: Array) -> Findings:
    """Flag an imperfect copy, as of components with different shapes, that no chain found."""
    centre = values.mean(axis=0)
    precision = 1 / np.maximum(values.var(axis=0), np.finfo(float).tiny)
    for image in sorted(images, key=lambda image: -image.log_mass):
        if not image.is_separate or image.log_mass < _LOG_NOTABLE_MASS:
            continue
        step = image.move(centre) - centre
        if np.all((values - centre - step / 2) @ (step * precision) < 0):
            return problem(
                f"Exchanging or negating elements of {_names([image.move], space)} leads to "
                "another mode with real mass, which no chain visited. Start some chains there "
                "with initvals, sample with pm.sample_smc, or exclude it with an ordered prior."
            )
    return Findings()
