"""The terms of a model's formula, if it has one, as Bambi's models do."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from arviz_evidence.errors import EvidenceError


@dataclass(frozen=True)
class FormulaTerm:
    """One term, such as a slope, a factor, an interaction or a group's effects.

    Attributes
    ----------
    name
        As in the formula. For a parameter other than the mean it has a prefix, as in ``sigma_x``.
    variable
        The name of its effects in the fit, which an alias may have changed.
    switch
        The variable that removes it by being zero: the effects, or else their scale.
    parameter
        The parameter of the response that it predicts.
    factors
        The predictors that it multiplies. A grouping factor has a bar before its name.
    reference_level
        The level of a single factor that has no effect of its own; "" if there is none.
    """

    name: str
    variable: str
    switch: str
    parameter: str = ""
    factors: frozenset[str] = frozenset()
    reference_level: str = ""

    def is_within(self, other: "FormulaTerm") -> bool:
        """Tell whether another term is of higher order, and so presupposes this one."""
        return self.parameter == other.parameter and frozenset() < self.factors < other.factors


def formula_terms(model: Any) -> list[FormulaTerm]:
    """Return the terms of a Bambi model, intercepts included; none for any other model."""
    bambi = sys.modules.get("bambi")
    if bambi is None or not isinstance(model, bambi.Model):
        return []
    try:
        # Bambi renamed this attribute.
        parameters = getattr(model, "conditional_parameters", None)
        return [
            _read_term(term, parameter)
            for parameter, own in (parameters or model.distributional_components).items()
            for term in own.terms.values()
            if not isinstance(term, bambi.terms.OffsetTerm)
        ]
    except AttributeError as error:
        raise EvidenceError(
            f"This version of Bambi is laid out in a way that we do not know ({error}). Sample the "
            "PyMC model inside it, model.backend.model, and pass that."
        ) from error


def _read_term(term: Any, parameter: str) -> FormulaTerm:
    terms = sys.modules["bambi"].terms
    variable = term.alias or term.name
    if isinstance(term, terms.GroupSpecificTerm):
        groups = {f"|{name}" for name in _factors(term.term.factor)}
        factors = frozenset({*_factors(term.term.expr), *groups})
        scale = term.hyperprior_alias.get("sigma", "sigma")
        return FormulaTerm(term.name, variable, f"{variable}_{scale}", parameter, factors)
    factors = frozenset(_factors(term.term))
    if isinstance(term, terms.HSGPTerm):
        return FormulaTerm(term.name, variable, f"{variable}_sigma", parameter, factors)
    level = _reference_level(term)
    return FormulaTerm(term.name, variable, variable, parameter, factors, level)


def _factors(term: Any) -> list[str]:
    return [component.name for component in getattr(term, "components", [])]


def _reference_level(term: Any) -> str:
    """Find the level of a single factor whose row of contrasts is all zeros."""
    if not term.categorical or len(term.term.components) != 1:
        return ""
    (component,) = term.term.components
    contrasts = getattr(component, "contrast_matrix", None)
    if contrasts is None:
        return ""
    rows = np.flatnonzero(~np.asarray(contrasts.matrix).any(axis=1))
    return str(component.levels[rows[0]]) if len(rows) == 1 else ""
