"""Tell the Potentials that belong to the prior from those that belong to the likelihood."""

from collections.abc import Sequence

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from arviz_evidence.common.layout import count, take
from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.models.pymc.graph import ModelGraph

_N_PROBES = 200
_ROUNDING = 1e-9


def check_potentials(graph: ModelGraph, chosen: Sequence[str] | None) -> Findings:
    """Check `prior_potentials`, which is None if the user has not said."""
    is_said, chosen = chosen is not None, chosen or ()
    if unknown := [name for name in chosen if name not in graph.potentials]:
        raise EvidenceError(
            f"prior_potentials names {', '.join(map(str, unknown))}, but the model's Potentials "
            f"are: {', '.join(graph.potentials) or 'none'}."
        )
    rest = [name for name in graph.potentials if name not in chosen]
    unsaid = [] if is_said else rest
    cuts = [name for name in unsaid if _only_forbids(graph, name) and not _has_data(graph, name)]
    rest = [name for name in rest if name not in cuts]
    return problem_if(
        cuts,
        f"A Potential that only forbids some values, and involves no data ({', '.join(cuts)}), is "
        "nearly always meant as part of the prior. It was counted as likelihood, which lowers the "
        "evidence by the prior mass that it forbids. Say which it is: call compute with "
        f"prior_potentials={cuts} for prior, or prior_potentials=[] for likelihood. For compare "
        "or bayes_factor, pass the result of that call in place of the fit.",
    ) + note_if(
        rest,
        f"Potentials counted as likelihood: {', '.join(rest)}. Name any that belong to the "
        "prior in prior_potentials.",
    )


def _only_forbids(graph: ModelGraph, name: str) -> bool:
    """Tell whether a Potential depends on the parameters, yet is level where the draws are.

    Its value then shows only where they are not, whether that is -inf or a steep penalty.
    """
    inputs = graph.inputs_of(name)
    if not inputs:
        return False
    probes = take(graph.draws, thinned(count(graph.draws), _N_PROBES))
    (values,) = graph.function([graph.terms[name].sum()])(probes)
    # Draws may stray a little way into a penalty.
    if np.all(values <= _ROUNDING) and np.median(values) >= -_ROUNDING:
        return True
    # Any function is level over a discrete variable that keeps to one state.
    moves = any(np.ptp(probes[other], axis=0).any() for other in inputs)
    return moves and bool(np.all(np.isclose(values, values[0], rtol=0, atol=_ROUNDING)))


def _has_data(graph: ModelGraph, name: str) -> bool:
    """Tell whether a Potential uses observations, as against predictors and single settings."""
    model = graph.model
    used = set(ancestors([model[name]], blockers=model.basic_RVs))
    values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    responses = set(ancestors(values)) & set(model.data_vars)
    # Data that no distribution uses can only be the observations of a Potential.
    unused = set(model.data_vars) - set(ancestors(model.basic_RVs))
    if used & {*model.observed_RVs, *responses, *(data for data in unused if data.ndim)}:
        return True
    arrays = [v.data for v in used if isinstance(v, Constant) and np.size(v.data) > 1]
    observed = [value.data for value in values if isinstance(value, Constant)]
    return any(np.array_equal(np.ravel(a), np.ravel(b)) for a in arrays for b in observed)
