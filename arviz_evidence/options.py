"""The settings of one computation, checked before any work is done."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

import arviz
import numpy as np

from arviz_evidence.common.parallel import Executor
from arviz_evidence.errors import EvidenceError

Measure = Literal["step", "erf"]
# In order of preference for `best_method`.
ANNEALED = "annealed_bridge"
PLAIN_METHODS = ("bridge", "nla", "vta")
REFERENCE_METHODS = (ANNEALED, *PLAIN_METHODS)
METHODS = (*REFERENCE_METHODS, "vta_classic", "nla_classic", "laplace", "harmonic_mean")
DEFAULT_EVALUATIONS = 20_000
DEFAULT_SEED = 0
_DEFAULT_TARGET = 0.03
# Cheap work goes on until the error is this many times under the target: 0.1% of a Bayes factor.
_UNDER_TARGET = 30
USUAL_AIM = _DEFAULT_TARGET / _UNDER_TARGET


@dataclass(frozen=True)
class Options:
    """Checked settings; `compute` documents them. No `methods` means the default ones.

    `spent` counts the evaluations that earlier stages have taken from `max_evaluations`.
    """

    methods: tuple[str, ...]
    ci_prob: float
    n_resamples: int
    random_seed: int
    n_evaluations: int | None = None
    target_mcse: float = _DEFAULT_TARGET
    max_evaluations: int | None = None
    threshold: float = 0.05
    measure: Measure = "step"
    cell_size: int = 32
    quantile: float = 0.5
    executor: Executor | None = None
    search: bool | Literal["auto"] = "auto"
    spent: int = 0

    @property
    def aim(self) -> float:
        """The error past which even cheap work is not worth doing."""
        return self.target_mcse / _UNDER_TARGET

    @property
    def evaluations_left(self) -> float:
        """What remains of `max_evaluations`; infinite if the user set none."""
        return max(self.max_evaluations - self.spent, 0) if self.max_evaluations else np.inf

    def after_spending(self, evaluations: float) -> "Options":
        """Return the settings for the stages after one that made so many evaluations."""
        return replace(self, spent=self.spent + int(evaluations))

    def methods_for(self, has_density: bool, with_annealing: bool = False) -> tuple[str, ...]:
        """Return the methods to run."""
        bridge = ("bridge",) if has_density else ()
        annealed = (ANNEALED,) if with_annealing else ()
        return self.methods or ("nla", "vta", *bridge, *annealed, "laplace", "harmonic_mean")

    def rng(self, purpose: str) -> np.random.Generator:
        """Return a generator that is the same whichever other methods run."""
        return np.random.default_rng([self.random_seed, *purpose.encode()])

    def recorded(self) -> dict[str, Any]:
        """Return the settings that a result keeps."""
        unrecorded = ("methods", "executor", "search", "spent")
        names = [field.name for field in fields(self) if field.name not in unrecorded]
        unset = {"n_evaluations": DEFAULT_EVALUATIONS, "max_evaluations": 0}
        values = {name: getattr(self, name) for name in names}
        values["search_setting"] = str(self.search)
        return values | {name: default for name, default in unset.items() if values[name] is None}


def make_options(
    method: str | Sequence[str] | None = None,
    ci_prob: float | None = None,
    n_resamples: int | None = None,
    random_seed: int | np.random.Generator | None = DEFAULT_SEED,
    **settings: Any,
) -> Options:
    """Check the user's settings and fill in the defaults."""
    checks = {
        "n_evaluations": lambda value: whole("n_evaluations", value, least=100),
        "target_mcse": lambda value: _between("target_mcse", value, 0, np.inf),
        "max_evaluations": lambda value: whole("max_evaluations", value, least=100),
        "threshold": lambda value: _between("threshold", value, 0, np.inf, closed="upper"),
        "measure": lambda value: one_of("measure", value, get_args(Measure)),
        "cell_size": lambda value: whole("cell_size", value, 4),
        "quantile": lambda value: _between("quantile", value, 0, 1, closed="both"),
        "executor": _executor,
        "search": _search,
    }
    for name in settings:
        one_of("option", name, tuple(checks))
    if n_resamples is None:
        n_resamples = 128
    if whole("n_resamples", n_resamples, 0):
        whole("n_resamples, unless 0,", n_resamples, least=10)
    return Options(
        _methods(method),
        checked_ci_prob(ci_prob),
        int(n_resamples),
        _seed(random_seed),
        **{name: checks[name](value) for name, value in settings.items() if value is not None},
    )


def checked_ci_prob(ci_prob: float | None) -> float:
    """Return the interval's probability, from ArviZ's rcParams if None."""
    return _between(
        "ci_prob", arviz.rcParams["stats.ci_prob"] if ci_prob is None else ci_prob, 0, 1
    )


def _executor(executor: Any) -> Executor | None:
    """Return `executor` if tasks can be submitted to it."""
    if executor is None or (hasattr(executor, "submit") and not isinstance(executor, type)):
        return executor
    raise EvidenceError(
        f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
    )


def _search(search: Any) -> bool | str:
    if isinstance(search, bool | np.bool_):
        return bool(search)
    if isinstance(search, str) and search == "auto":
        return "auto"
    raise EvidenceError(f'search must be "auto", True or False, not {search!r}.')


def _methods(method: str | Sequence[str] | None) -> tuple[str, ...]:
    if method is None:
        return ()
    names = [method] if isinstance(method, str) or not np.iterable(method) else list(method)
    if not names:
        raise EvidenceError(f"method is empty. Choose from: {', '.join(METHODS)}.")
    return tuple(dict.fromkeys(one_of("method", name, METHODS) for name in names))


def _seed(random_seed: int | np.random.Generator | None) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if whole("random_seed", random_seed, 0) >= 2**63:
        raise EvidenceError("random_seed must be below 2**63, so that a saved result can hold it.")
    return int(random_seed)


def name_list(option: str, value: str | Sequence[str] | None) -> list[str] | None:
    """Return a name, or several, as a list."""
    if value is None:
        return None
    names = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if not all(isinstance(name, str) for name in names):
        raise EvidenceError(f"{option} takes a name or a list of names, not {value!r}.")
    return names


def one_of(what: str, value: Any, choices: tuple[str, ...]) -> Any:
    """Return `value` if it is one of the choices."""
    if isinstance(value, str) and value in choices:
        return str(value)
    close = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise EvidenceError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def whole(name: str, value: Any, least: int) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise EvidenceError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _between(name: str, value: Any, low: float, high: float, closed: str = "") -> float:
    ends = {"": (), "upper": (high,), "both": (low, high)}[closed]
    if isinstance(value, Real) and (low < float(value) < high or value in ends):
        return float(value)
    raise EvidenceError(f"{name} must be a number between {low} and {high}, not {value!r}.")
