"""Tell the factors (PyMC's Potentials) that belong to the prior from those of the likelihood.

The user names those of the prior. One that is not named counts as likelihood, and is flagged if it
only forbids some values and involves no data, since that is nearly always meant as prior.
"""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.layout import count
from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.models.model import Model


def place_factors(model: Model, chosen: Sequence[str] | None) -> Findings:
    """Tell the model which factors are prior. `chosen` is None if the user has not said."""
    word = model.vocabulary.factor
    if unknown := [name for name in chosen or () if name not in model.factors]:
        raise EvidenceError(
            f"prior_potentials names {', '.join(map(str, unknown))}, but the model's {word}s "
            f"are: {', '.join(model.factors) or 'none'}."
        )
    model.prior_factors = [name for name in model.factors if name in (chosen or ())]
    rest = [name for name in model.factors if name not in model.prior_factors]
    cuts = [name for name in rest if chosen is None and _only_forbids(model, name)]
    rest = [name for name in rest if name not in cuts]
    return problem_if(
        cuts,
        f"A {word} that only forbids some values, and involves no data ({', '.join(cuts)}), is "
        "nearly always meant as part of the prior. It was counted as likelihood, which lowers the "
        "evidence by the prior mass that it forbids. Say which it is: call compute with "
        f"prior_potentials={cuts} for prior, or prior_potentials=[] for likelihood. For compare "
        "or bayes_factor, pass the result of that call in place of the fit.",
        flag="unplaced_potential",
    ) + note_if(
        rest,
        f"{word.capitalize()}s counted as likelihood: {', '.join(rest)}. Name any that belong to "
        "the prior in prior_potentials.",
    )


def _only_forbids(model: Model, name: str, n_probes: int = 200, rounding: float = 1e-9) -> bool:
    """Tell whether a factor depends on parameters and no data, yet is level where the draws are.

    Its value then shows only where they are not, whether that is -inf or a steep penalty.
    """
    term = model.terms[name]
    if term.has_data or not term.parents:
        return False
    rows = thinned(count(model.draws), n_probes)
    (elements,) = model.stated_terms([name], rows)
    values = elements.reshape(len(rows), -1).sum(axis=1)
    # Draws may stray a little way into a penalty.
    if np.all(values <= rounding) and np.median(values) >= -rounding:
        return True
    # Any function is level over a discrete variable that keeps to one state.
    moves = any(np.ptp(model.draws[parent][rows], axis=0).any() for parent in term.parents)
    return moves and bool(np.allclose(values, values[0], rtol=0, atol=rounding))
