"""Make the evidence count every copy of a mode, or say why it may not."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.inputs.model.discrete import Marginal
from arviz_evidence.inputs.model.evaluation.batched import building_graphs
from arviz_evidence.inputs.model.findings import Findings
from arviz_evidence.inputs.model.graph import ModelGraph
from arviz_evidence.inputs.model.symmetry.folding import (
    CopyPriors,
    Folded,
    Labelling,
    chain_weights,
)
from arviz_evidence.inputs.model.symmetry.moves import Candidates, Move, generated_group
from arviz_evidence.inputs.model.symmetry.search import Image, Search, generators
from arviz_evidence.inputs.model.symmetry.space import Space
from arviz_evidence.sample import Array, Correction, Indices

# The labellings of 7 components; and of 5, where each needs its own evaluation of the prior.
MAX_COPIES = 5040
MAX_UNEQUAL_COPIES = 120
_LOG_NOTABLE_MASS = np.log(0.005)
# Resampling a chain is trusted while it keeps this share of its draws' worth.
_MIN_EFFICIENCY = 0.5
_REMEDY = "Remove the symmetry, with an ordered transform or a positive prior, and sample again."


def fold_copies(
    graph: ModelGraph,
    marginal: Marginal,
    prior_terms: Sequence[str] | None,
    draws: Array,
    rng: np.random.Generator,
    findings: Findings,
) -> tuple[Array, Folded] | None:
    """Return (chain, draw, coordinate) relabelled and their density; None if there are no copies.

    `prior_terms` make up the prior, or are None if it cannot be told from the likelihood.
    """
    space = Space(graph, marginal.state(0))
    matrix = draws.reshape(-1, draws.shape[-1])
    values, _ = space.to_values(matrix)
    search = Search(marginal, space, values, prior_terms is not None)
    images = search.images(_candidates(graph, space, values))
    symmetries = generators(images)
    if not symmetries:
        _flag_unvisited(images, space, values, findings)
        return None
    names = _names([image.move for image in symmetries], space)
    are_equal = all(image.same_density for image in symmetries)
    limit = MAX_COPIES if are_equal else MAX_UNEQUAL_COPIES
    group = generated_group([image.move for image in symmetries], limit)
    if group is None:
        findings.concerns.append(
            f"Relabelling {names} leaves the likelihood unchanged in more than {limit} ways, too "
            f"many to sum over, so the value counts only the modes that were visited. {_REMEDY}"
        )
        return None
    labelling = Labelling(group, values, search.best_probe, rng)
    values, chosen = labelling.relabel(values, rng)
    copy_priors = None
    if not are_equal:
        with building_graphs():
            log_prior = graph.stable_function([graph.log_density(prior_terms or [])])
        copy_priors = CopyPriors(group, space, log_prior)
        rows = _resample(group, copy_priors(values), chosen, len(draws), rng)
        if rows is None:
            findings.concerns.append(
                f"The chains missed labellings of {names} that hold real mass and differ in shape "
                f"from those visited. {_REMEDY}"
            )
        else:
            values = values[rows]
    folded = Folded(marginal, space, labelling, copy_priors)
    relabelled, _ = space.to_coordinates(values)
    # A value that has rounded onto its bound keeps the coordinate that the sampler stored.
    relabelled = np.where(np.isfinite(relabelled), relabelled, matrix)
    if not np.isfinite(folded(relabelled)).all():
        findings.concerns.append(
            f"Some labellings of {names} hold real mass but have bounds of their own, so they "
            f"cannot be merged and the value counts only the modes that were visited. {_REMEDY}"
        )
        return None
    if are_equal:
        reason = f"counts the {len(group)} equivalent labellings or signs of {names}"
        findings.corrections.append(Correction(reason, float(np.log(len(group)))))
    else:
        findings.notes.append(f"The density is summed over {len(group)} labellings of {names}.")
    return relabelled.reshape(draws.shape), folded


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


def _flag_unvisited(images: list[Image], space: Space, values: Array, findings: Findings) -> None:
    """Flag an imperfect copy, as of components with different shapes, that no chain found."""
    centre = values.mean(axis=0)
    precision = 1 / np.maximum(values.var(axis=0), np.finfo(float).tiny)
    for image in sorted(images, key=lambda image: -image.log_mass):
        if not image.is_separate or image.log_mass < _LOG_NOTABLE_MASS:
            continue
        step = image.move(centre) - centre
        if np.all((values - centre - step / 2) @ (step * precision) < 0):
            findings.concerns.append(
                f"Exchanging or negating elements of {_names([image.move], space)} leads to "
                "another mode with real mass, which no chain visited. Start some chains there "
                "with initvals, sample with pm.sample_smc, or exclude it with an ordered prior."
            )
            return
