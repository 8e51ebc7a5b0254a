"""A Bayes factor for every term of a model, from one fit.

Each term's null is a hypothesis that sets its effects, or their scale, to zero. An inclusion factor
weighs all the submodels that hold a term against those that lack it (Hinne et al. 2020), where a
submodel may hold an interaction only with its main effects (Nelder 1977).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from arviz_evidence.common.formatting import name_some
from arviz_evidence.comparison.grades import odds_text, strength_of
from arviz_evidence.comparison.remarks import with_verdict
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.hypothesis_table import studying, table_of, warn_of_flags
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import UserModel
from arviz_evidence.models.formula_terms import FormulaTerm, formula_terms
from arviz_evidence.options import DEFAULT_SEED
from arviz_evidence.results.tables import Table

TermNames = str | Sequence[str] | Mapping[str, str | Sequence[str]]


def terms(
    data: Container,
    var_names: TermNames | None = None,
    *,
    model: UserModel | None = None,
    inclusion: bool = False,
    result: xr.Dataset | None = None,
    random_seed: int | np.random.Generator | None = DEFAULT_SEED,
    progressbar: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Give each term of a model its Bayes factor, without fitting the model again.

    A term's null is the fitted model without it, and with every other prior as it was fitted.

    Parameters
    ----------
    data : DataTree or InferenceData
        The fit. It is never changed.
    var_names : str, list of str or dict, optional
        By default every term of a Bambi formula but its intercepts. For another model, name the
        variables or elements to set to zero, as in ``["beta[age]", "tau"]``; or give blocks, as in
        ``{"season": ["sine", "cosine"]}``. A null other than zero is written out: ``"nu = inf"``.
    model : pymc.Model, bambi.Model or callable, optional
        As for `hypothesis`.
    inclusion : bool
        Also weigh all the submodels that hold each term against all those that lack it. They have
        equal prior probability, and hold an interaction only with its main effects. There may be up
        to 256.
    result, random_seed, progressbar, **settings
        As for `hypothesis`. An `executor` tests the terms side by side.

    Returns
    -------
    pandas.DataFrame
        A row a term. `log_bf`, with its `log_bf_mcse`, is **for** the term: the fitted model over
        the model without it. `bf` is that factor and `odds` its text; `favours` is ``term`` or
        ``null``, and `strength` says how much in Kass and Raftery's words. `null` is the hypothesis
        that was tested, and `reliable`, `flags` and `diagnosis` are as in `compute`. With
        `inclusion` there are also `inclusion_log_bf`, `inclusion_log_bf_mcse` and `inclusion_odds`.

    Raises
    ------
    EvidenceError
        If a name is unknown, or there are too many submodels.

    Warns
    -----
    EvidenceWarning
        If a row is not reliable. A term whose null has no evidence gets NaN, and the reason.

    References
    ----------
    Hinne, M., Gronau, Q. F., van den Bergh, D. and Wagenmakers, E.-J. (2020). A conceptual
    introduction to Bayesian model averaging. Advances in Methods and Practices in Psychological
    Science 3, 200-215.

    Examples
    --------
    >>> import numpy as np, pymc as pm, xarray as xr
    >>> import arviz_evidence as az_evidence
    >>> with pm.Model() as model:
    ...     _ = pm.Normal("y", pm.Normal("b", shape=2), observed=[4.0, 0.0])
    >>> b = np.random.default_rng(0).normal([2, 0], 0.5**0.5, (4, 500, 2))  # the posterior
    >>> idata = xr.DataTree.from_dict({"posterior": xr.Dataset({"b": (("chain", "draw", "i"), b)})})
    >>> az_evidence.terms(idata, ["b[0]", "b[1]"], model=model)["favours"].tolist()
    ['term', 'null']
    """
    if not isinstance(inclusion, bool | np.bool_):
        raise EvidenceError(f"inclusion takes True or False, not {inclusion!r}.")
    in_formula = formula_terms(model)
    nulls = _chosen_nulls(var_names, in_formula)
    dropped: list[tuple[FormulaTerm, ...]] = [(term,) for term in nulls]
    if inclusion:
        dropped += _submodels(list(nulls), in_formula)
    texts = {some: " and ".join(nulls[term] for term in some) for some in dropped if some}

    settings |= {"random_seed": random_seed, "progressbar": progressbar}
    with studying(data, list(texts.values()), model, result, **settings) as study:
        tests = table_of(study, refusals_are_flags=True)

    rows = [_row(term, tests.loc[null], [*nulls, *in_formula]) for term, null in nulls.items()]
    table = Table(rows, index=pd.Index([term.name for term in nulls], name="term"))
    if inclusion:
        submodels = {some: texts.get(some) for some in dropped[len(nulls) :]}
        table = _with_inclusion(table, list(nulls), submodels, tests)
    table.attrs |= {name: x for name, x in tests.attrs.items() if not name.endswith("_errors")}
    warn_of_flags(table)
    return table


def _chosen_nulls(
    var_names: TermNames | None, in_formula: list[FormulaTerm]
) -> dict[FormulaTerm, str]:
    """Return each term to test, with the text of its null."""
    if var_names is None:
        nulls = {term: f"{term.switch} = 0" for term in in_formula if term.factors}
        if not nulls:
            raise EvidenceError(
                "There is no formula with terms besides an intercept. Pass a Bambi model; or name "
                "the terms, as in terms(idata, ['slope', 'beta[age]', 'tau'], model=model)."
            )
        return nulls
    known = {name: term for term in in_formula for name in (term.variable, term.name)}
    nulls = {}
    for label, parts in _blocks(var_names).items():
        texts = [_null_of(part, known) for part in parts]
        term = known.get(label) if parts == [label] else None
        term = term or FormulaTerm(label, label, label, factors=frozenset(label.split(":")))
        nulls[term] = " and ".join(texts)
    return nulls


def _blocks(var_names: TermNames) -> dict[str, list[str]]:
    """Return the parts of each term that the user named."""
    given: Any = [var_names] if isinstance(var_names, str) else var_names
    blocks: dict[str, Any] = {}
    if isinstance(given, Mapping):
        blocks = {str(label): [x] if isinstance(x, str) else x for label, x in given.items()}
    elif np.iterable(given):
        blocks = {str(name): [name] for name in given}
    are_texts = [
        isinstance(parts, Sequence) and parts and all(isinstance(part, str) for part in parts)
        for parts in blocks.values()
    ]
    if not blocks or not all(are_texts):
        raise EvidenceError(
            "var_names takes names, as in ['beta[age]', 'tau'], or blocks of them, as in "
            f"{{'season': ['sine', 'cosine']}}; not {var_names!r}."
        )
    return {label: list(parts) for label, parts in blocks.items()}


def _null_of(part: str, known: Mapping[str, FormulaTerm]) -> str:
    if part in known:
        return f"{known[part].switch} = 0"
    # A sign of equality within brackets belongs to a name, as in "poly(x, degree=2)".
    is_written_out = "=" in part[max(part.rfind(")"), part.rfind("]")) + 1 :] or " = " in part
    return part if is_written_out else f"{part} = 0"


def _submodels(
    tested: list[FormulaTerm], in_formula: list[FormulaTerm], most: int = 256
) -> list[tuple[FormulaTerm, ...]]:
    """List the sets of terms that can be dropped without leaving one that presupposes them."""
    kept = [term for term in in_formula if term not in tested]
    for term in tested:
        if staying := [other.name for other in kept if term.is_within(other)]:
            raise EvidenceError(
                f"Every submodel would hold {name_some(staying)}, and so {term.name} too. For an "
                "inclusion factor, name those terms as well."
            )
    found: list[tuple[FormulaTerm, ...]] = [()]
    for term in sorted(tested, key=lambda term: -len(term.factors)):
        above = {other for other in tested if term.is_within(other)}
        found += [(*some, term) for some in found if above.issubset(some)]
        if len(found) > most:
            raise EvidenceError(
                f"The terms make more than {most} submodels, too many for inclusion factors. Name "
                "fewer terms, and the others stay in every submodel."
            )
    return found


def _row(term: FormulaTerm, test: pd.Series, others: list[FormulaTerm]) -> dict[str, Any]:
    log_bf = -float(test["log_bf"])
    favours = "" if np.isnan(log_bf) else ("null", "term")[log_bf > 0]
    with np.errstate(over="ignore"):
        factor = float(np.exp(log_bf))
    return {
        "log_bf": log_bf,
        "log_bf_mcse": float(test["log_bf_mcse"]),
        "bf": factor,
        "odds": odds_text(log_bf),
        "favours": favours,
        "strength": strength_of(log_bf),
        "null": test.name,
        "reliable": bool(test["reliable"]),
        "flags": test["flags"],
        "diagnosis": with_verdict(test["reliable"], [test["diagnosis"], _meaning(term, others)]),
    }


def _meaning(term: FormulaTerm, others: list[FormulaTerm]) -> str:
    """Say what is tested when a term of higher order stays in the null."""
    above = {other.name: other.factors - term.factors for other in others if term.is_within(other)}
    crossed = [name for name, extra in above.items() if not all("|" in x for x in extra)]
    if crossed:
        return (
            f"The null keeps {name_some(crossed)}, so the main effect is tested only where the "
            "other predictors there are zero: at a factor's reference level, or on average if they "
            "are centred or have sum contrasts."
        )
    if above:
        return f"The null keeps {name_some(above)}, so this tests the average over the groups."
    return ""


def _with_inclusion(
    table: pd.DataFrame,
    tested: list[FormulaTerm],
    submodels: Mapping[tuple[FormulaTerm, ...], str | None],
    tests: pd.DataFrame,
) -> pd.DataFrame:
    """Add the inclusion factors. `submodels` gives each one's null; None for the whole model."""
    texts = [text for text in submodels.values() if text is not None]
    rows = tests.loc[texts]
    log_bf = np.r_[0.0, rows["log_bf"]]
    # An error is a submodel's own, or else shared through the fitted model and its draws.
    shared = np.array([tests.attrs["shared_errors"][text] for text in texts])
    shared -= tests.attrs["fitted_errors"]
    covariance = shared @ shared.T
    np.fill_diagonal(covariance, rows["log_bf_mcse"] ** 2)
    values = []
    errors = []
    for term in tested:
        holds = np.array([term not in some for some in submodels])
        slopes = np.zeros(len(holds))
        value = 0.0
        for sign, side in ((1, holds), (-1, ~holds)):
            value += sign * (special.logsumexp(log_bf[side]) - np.log(side.sum()))
            slopes[side] = sign * special.softmax(log_bf[side])
        values.append(value)
        errors.append(np.sqrt(np.maximum(slopes[1:] @ covariance @ slopes[1:], 0)))
    place = table.columns.get_loc("null")
    table.insert(place, "inclusion_odds", [odds_text(value) for value in values])
    table.insert(place, "inclusion_log_bf_mcse", errors)
    table.insert(place, "inclusion_log_bf", values)
    table.attrs["n_submodels"] = len(submodels)
    doubted = rows[~rows["reliable"]]
    if len(doubted):
        text = (
            f"The inclusion factors rest on {name_some(map(repr, doubted.index))}, whose evidence "
            "is not reliable."
        )
        table["reliable"] = False
        table["flags"] = [
            " ".join(dict.fromkeys(" ".join([own, *doubted["flags"]]).split()))
            for own in table["flags"]
        ]
        table["diagnosis"] = [
            with_verdict(False, [text, *doubted["diagnosis"], own]) for own in table["diagnosis"]
        ]
    return table
