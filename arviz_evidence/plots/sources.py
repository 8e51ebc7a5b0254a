"""Get what a plot shows from a result, or else from a fit."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import xarray as xr

from arviz_evidence import api
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.opening import READING, SETTINGS
from arviz_evidence.options import (
    METHODS,
    checked_ci_prob,
    name_list,
    one_of,
)
from arviz_evidence.results.reading import as_result, half_width, methods_of

Names = str | Sequence[str] | None

COMPUTE_OPTIONS = (*READING, "method", *SETTINGS, "progressbar")


def result_of(
    data: Any,
    options: Mapping[str, Any],
    model: UserModel | None,
    method: Names = None,
    choices: tuple[str, ...] = METHODS,
    default: Names = None,
) -> xr.Dataset:
    """Return the rows of `method`: of a result as they are, or computed from a fit.

    `choices` are the methods that the plot can show, and `default` those to compute if the
    user names none.
    """
    methods = [one_of("method", name, choices) for name in listed("method", method)]
    result = as_result(data)
    if result is None:
        return api.compute(data, model=model, method=methods or default, **options)
    refuse_options({**options, "model": model}, "a result", but=("ci_prob",))
    if "ci_prob" in options:
        result = with_interval(result, options["ci_prob"])
    held = methods_of(result)
    if missing := [name for name in methods if name not in held]:
        raise EvidenceError(
            f"The result has no {missing[0]}, only {', '.join(held)}. Pass the fit, or a result "
            f"computed with method={methods!r}."
        )
    return result.isel(method=[held.index(name) for name in methods]) if methods else result


def refuse_options(options: Mapping[str, Any], given: str, but: Sequence[str] = ()) -> None:
    """Refuse options that would need a new computation."""
    harmless = (*but, "progressbar")
    unused = [name for name, value in options.items() if value is not None and name not in harmless]
    if unused:
        raise EvidenceError(
            f"This is {given}, which is plotted as it is. Leave out {', '.join(unused)}, or pass "
            "the fit."
        )


def require(names: Sequence[str], held: Container[Any], source: str) -> None:
    """Refuse a table that lacks what its plot shows."""
    if missing := [name for name in names if name not in held]:
        raise EvidenceError(f"The data lack {', '.join(missing)}. Pass what {source} returns.")


def with_interval(estimates: xr.Dataset, ci_prob: float) -> xr.Dataset:
    """Return log evidences with intervals of another probability."""
    ci_prob = checked_ci_prob(ci_prob)
    value = estimates.log_evidence
    reach = half_width(ci_prob, estimates.mcse)
    ends = {"ci_lower": value - reach, "ci_upper": value + reach}
    return estimates.assign(ends).assign_attrs(ci_prob=ci_prob)


def listed(what: str, names: Names) -> list[str]:
    """Return a name, or several, as a list without repeats."""
    values = name_list(what, names)
    if values == []:
        raise EvidenceError(f"{what} takes a name or a list of names, not {names!r}.")
    return list(dict.fromkeys(map(str, values or ())))


def other_parameters(result: xr.Dataset, record: Mapping[str, Any]) -> str:
    """Say why a result's record lacks some of the parameters; "" if it has them all."""
    if record.get("reduced"):
        return " Latent variables were integrated out, and a result holds only these."
    return " A result holds only these." if result.n_parameters > len(record["labels"]) else ""


def columns_named(
    var_names: Names, labels: Sequence[str], hint: str = "", most_listed: int = 20
) -> list[int]:
    """Find parameters by label, as in ``beta[age]``, or all those of a variable by its name."""
    columns: list[int] = []
    for name in listed("var_names", var_names):
        found = [i for i, label in enumerate(labels) if label == name]
        found = found or [i for i, label in enumerate(labels) if label.startswith(f"{name}[")]
        if not found:
            more = f" and {len(labels) - most_listed} more" if len(labels) > most_listed else ""
            raise EvidenceError(
                f"Unknown parameter {name!r}. Choose from: "
                f"{', '.join(labels[:most_listed])}{more}.{hint}"
            )
        columns += found
    return list(dict.fromkeys(columns))
