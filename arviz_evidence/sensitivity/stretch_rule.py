"""What it means to stretch a prior.

A prior is stretched by s when its variable x is replaced by c + s (x - c). The anchor c is the
bound of a variable that has one bound, such as a positive one. For any other it is the prior's
centre given its parents: the mean, or the middle of a prior that has no mean or is cut at both
ends.

That has no meaning for a discrete variable, for an improper prior, or for values on a curved or
bounded surface, such as a simplex or a correlation matrix.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import count, take
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.model import Model


class NoStretchError(EvidenceError):
    """A variable's prior cannot be stretched. The message completes "The prior of x ..."."""


def choose_names(
    obstacles: Mapping[str, str], asked: Sequence[str] | None, default: Sequence[str]
) -> list[str]:
    """Return the variables to stretch: all those `asked`, or else what can be of the `default`.

    `obstacles` says of every free variable why it cannot be stretched, or "" if it can.
    """
    if unknown := [name for name in asked or () if name not in obstacles]:
        raise EvidenceError(
            f"var_names has {name_some(unknown)}, but the free variables are "
            f"{name_some(obstacles)}."
        )
    wanted = list(dict.fromkeys(default if asked is None else asked))
    chosen = [name for name in wanted if not obstacles[name]]
    if not chosen or (asked is not None and chosen != wanted):
        causes = [f"The prior of {name} {obstacles[name]}." for name in wanted if obstacles[name]]
        raise EvidenceError(" ".join([*causes[:3], "Name other variables in var_names."]))
    return chosen


def obstacle_to(model: Model, name: str) -> str:
    """Say why a variable's prior cannot be stretched; "" if it can."""
    try:
        anchor_of(model, name)
    except NoStretchError as error:
        return str(error)
    return ""


def anchor_of(model: Model, name: str) -> Array | None:
    """Return the bound about which a variable is stretched, or None for its prior's centre."""
    term = model.terms[name]
    if term.is_discrete:
        raise NoStretchError("is discrete, so a stretch has no meaning")
    if name in model.improper or term.twins:
        raise NoStretchError("is improper or is that of missing data, so it has no scale")
    if _is_tied(model, name):
        raise NoStretchError(
            "is normalised together with a factor or a cut prior, whose constant a stretch would "
            "change. Write the stretched model, and pass it to compute with fitted="
        )
    if not term.is_elementwise:
        if not _is_linear(model, name):
            raise NoStretchError(
                "is over values that constrain one another, as on a simplex or in order, so a "
                "stretch has no meaning"
            )
        return None
    lower, upper = bounds_of(model, name)
    if np.all(np.isfinite(lower) == np.isfinite(upper)):
        return None
    bounds = np.where(np.isfinite(lower), lower, upper)
    if not np.all(np.isfinite(lower) != np.isfinite(upper)) or np.ptp(bounds, axis=0).any():
        raise NoStretchError("has bounds that differ in kind or move with other parameters")
    return bounds[0]


def bounds_of(model: Model, name: str, n_probes: int = 4) -> tuple[Array, Array]:
    """Return an elementwise variable's lower and upper ends at a few draws, as (probe, ...)."""
    probes = take(model.draws, thinned(count(model.draws), n_probes))
    ends = []
    for side in (-1, 1):
        far, farther = (
            model.value(name, probes | {name: np.full(probes[name].shape, side * distance)})
            for distance in (300.0, 600.0)
        )
        ends.append(np.where(np.isclose(far, farther), farther, np.sign(farther - far) * np.inf))
    return np.minimum(*ends), np.maximum(*ends)


def _is_tied(model: Model, name: str) -> bool:
    """Tell whether a term below a variable lacks a constant, which may then depend on its scale."""
    unsettled = [other for other, term in model.priors.items() if not term.is_plain]
    parents = [parent for other in unsettled for parent in model.terms[other].parents]
    return name in model.with_ancestors(parents)


def _is_linear(model: Model, name: str) -> bool:
    """Tell whether a variable's values are a linear space, as those that sum to zero are."""
    probes = take(model.draws, [0, -1])
    turned = model.value(name, probes | {name: -2 * probes[name]})
    return np.allclose(turned, -2 * model.value(name, probes))
