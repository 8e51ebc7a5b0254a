"""Find distributions whose parents may give them parameters that they cannot have.

A library gives such values zero density, as for a scale that has a normal prior. That cuts the
parents' prior as a factor would, and nothing renormalises it. The share that is cut is measured on
draws of the prior.
"""

import numpy as np

from arviz_evidence.findings import Findings, gather, note, problem
from arviz_evidence.models.model import Model, Part
from arviz_evidence.priors.part import PriorPart


def check_domains(model: Model, rng: np.random.Generator) -> Findings:
    """Flag each distribution that is undefined on a good part of its parents' prior."""
    return gather(_check(model, name, rng) for name in [*model.free, *model.observed])


def _check(
    model: Model,
    name: str,
    rng: np.random.Generator,
    n_draws: int = 5000,
    tolerated_share: float = 0.005,
) -> Findings:
    """Check one term. Losing `tolerated_share` of the prior moves the log evidence by as much."""
    if not model.terms[name].parents or (domain := model.domain(name)) is None:
        return Findings()
    lineage = model.with_ancestors(domain.parents)
    factors = [factor for factor in model.factors if model.terms[factor].parents <= lineage]
    part = PriorPart(model, [*lineage, *factors])
    # A likelihood computes an element for each observation at every draw.
    is_prior = model.terms[name].part is Part.FREE
    is_one_parameter = part.layout.size and model.layout(domain.parents).size == 1
    if not is_prior and not is_one_parameter:
        n_draws //= 25
    if (drawn := part.simulate(min(n_draws, part.batch), rng)) is None:
        return Findings()
    points, log_weights = drawn
    is_allowed = np.isfinite(log_weights)
    share = np.mean(domain.is_violated(points)[is_allowed]) if is_allowed.any() else 0.0
    if share <= tolerated_share:
        return Findings()

    parents = ", ".join(parent for parent in model.free if parent in domain.parents)
    words = model.vocabulary
    cause = (
        f"The {'prior' if is_prior else 'likelihood'} of {name} is undefined on {share:.0%} of the "
        f"prior of {parents}, which gives it impossible parameters there, such as a negative scale "
        "or crossed bounds."
    )
    if not is_prior and not is_one_parameter:
        return note(f"{cause} The data are taken to have no probability there.")
    return problem(
        f"{cause} {words.library} drops that part without renormalising, so the value is too low. "
        f"Give {parents} a prior on the possible values only, as with {words.truncation}.",
        flag="impossible_parameters",
    )
