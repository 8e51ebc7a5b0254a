"""A NumPyro model as pure functions of one point, and those as functions of many.

The model is run in double precision, unless that changes it: JAX then draws other numbers from the
same key, so a model with fixed random features is run in the precision in which it was sampled.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import Any

import cloudpickle
import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to, constraints, transforms
from numpyro.infer import init_to_uniform
from numpyro.ops.provenance import eval_provenance

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.model import STRETCH, Anchors
from arviz_evidence.models.numpyro.fresh_arrays import with_fresh_arrays
from arviz_evidence.models.numpyro.site_kinds import centre_of

# A site of NumPyro's trace, a trace, and JAX's arrays for one point by name.
Site = dict[str, Any]
Trace = dict[str, Site]
Point = dict[str, Any]


class Program:
    """A model that takes no arguments, traced at an example of its latent sites.

    Attributes
    ----------
    sites
        Its sample and deterministic sites at that example.
    terms, latent, discrete
        Every sample site; those that are not observed; and those of them that are discrete.
    conditioned
        The sites that `handlers.condition` has observed.
    inputs, sources
        The latent and conditioned sites on which each term depends; and each site's value.
    arcs
        For an angle that NumPyro samples on the whole line, the middle of the turn that we keep.
    anchors
        The sites whose values are stretched, as for `Model.stretched`.
    """

    def __init__(self, model: Callable[[], Any], example: Mapping[str, Array]) -> None:
        self._original = model
        self._compiled: dict[Any, Any] = {}
        self.arcs: dict[str, Array] = {}
        self.anchors: Anchors = {}
        self.conditioned: list[str] = []
        self._use_precision(is_double=True)
        was_single = any(value.dtype == np.float32 for value in example.values())
        try:
            trace = self._first_trace(example)
        except EvidenceError:
            if not was_single:
                raise
            self._use_precision(is_double=False)
            trace = self._first_trace(example)
        self._read(trace)
        if was_single and self.is_double and self._changes_with_precision():
            self._use_precision(is_double=False)
            self._read(self._first_trace(example))
        self.inputs, self.sources = self._dependencies()

    @contextmanager
    def precision(self) -> Iterator[None]:
        """Compute in our precision on this thread, and leave the user's settings as they are."""
        home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
        with home.enable_x64(self.is_double):
            yield

    def transform(self, site: Site) -> Any:
        """Return the map from a continuous site's coordinates to its value."""
        if (middle := self.arcs.get(site["name"])) is not None:
            return biject_to(constraints.interval(middle - np.pi, middle + np.pi))
        return biject_to(site["fn"].support)

    def to_coordinates(self, site: Site, value: Any) -> Any:
        """Return the coordinates of a latent site's value; NaN if it is outside the support."""
        if site["name"] in self.discrete:
            return value
        transform = self.transform(site)
        of_one_event = getattr(transform, "base_transform", transform)
        if isinstance(of_one_event, transforms.StickBreakingTransform):
            # NumPyro subtracts from one, and so loses a small remainder of the stick.
            remainders = jnp.cumsum(value[..., :0:-1], axis=-1)[..., ::-1]
            n_left = jnp.arange(value.shape[-1] - 1, 0, -1)
            return jnp.log(value[..., :-1]) - jnp.log(remainders) + jnp.log(n_left)
        return transform.inv(value)

    def stretch(self, site: Site, value: Any, point: Point, power: int = 1) -> Any:
        """Stretch a site's value about its centre, if it is stretched; -1 undoes that."""
        if site["name"] not in self.anchors:
            return value
        if (centre := self.anchors[site["name"]]) is None:
            centre = centre_of(site["fn"])
        return centre + point[STRETCH] ** power * (value - centre)

    def stretched(self, anchors: Anchors) -> "Program":
        """Return the program in which some sites' values are stretched."""
        twin = object.__new__(Program)
        vars(twin).update(vars(self), anchors=anchors, _compiled={})
        return twin

    def examples(self, seed: int) -> Point:
        """Return values of the latent sites from which NumPyro's own samplers would start."""
        with self.precision():
            trace = self._trace(_start, seed)
        return {name: np.asarray(trace[name]["value"]) for name in self.latent}

    def at_values(self, values: Point) -> Trace:
        """Trace the model with its latent sites at these values."""
        return self._trace(lambda site: self._typed(site, values.get(site["name"])))

    def at(self, coordinates: Point) -> Trace:
        """Trace the model at these coordinates."""

        def value(site: Site) -> Any:
            if site["name"] not in self.latent:
                return None
            own = self._typed(site, coordinates[site["name"]])
            if site["name"] in self.discrete:
                return own
            return self.stretch(site, self.transform(site)(own), coordinates)

        return self._trace(value)

    def over(
        self,
        key: Any,
        function: Callable[[Point], Any],
        points: Points,
        batch_elements: int = 2**16,
    ) -> Any:
        """Apply a function of one point, compiled once under `key`, to many.

        Every batch has one size, so that there is one compilation. It holds about
        `batch_elements` values of the sites.
        """
        n = count(points)
        size = int(np.clip(batch_elements // self.size, 4, 256))
        batches = np.minimum(np.arange(-(-n // size) * size), n - 1).reshape(-1, size)
        dtype = np.float64 if self.is_double else np.float32
        points = {name: x.astype(dtype, copy=False) for name, x in points.items()}
        with self.precision():
            if key not in self._compiled:
                # Only the executable is kept, since a trace would hold on to the model's data.
                lowered = jax.jit(jax.vmap(function)).lower(take(points, batches[0]))
                self._compiled[key] = lowered.compile()
            parts = [self._compiled[key](take(points, rows)) for rows in batches]
            return jax.tree.map(lambda *xs: np.concatenate(xs, dtype=float)[:n], *parts)

    def provenance(self, function: Callable[..., Any]) -> Any:
        """Name the sites on which each output of a function of their values depends."""
        # The steps of a scan are conditioned one by one, and are always data.
        fixed = [name for name in self.conditioned if not is_scanned(self.sites[name])]
        with self.precision():
            values = {n: jnp.asarray(self.sites[n]["value"]) for n in [*self.latent, *fixed]}
            return eval_provenance(function, **values)

    def __getstate__(self) -> bytes:
        state: dict[str, Any] = vars(self) | {"_compiled": {}, "_model": None}
        state["sites"] = {name: np.asarray(self.sites[name]["value"]) for name in self.latent}
        return cloudpickle.dumps(state)

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
        self._use_precision(self.is_double)
        self._read(self._first_trace(self.sites))

    def _use_precision(self, is_double: bool) -> None:
        is_users_own = is_double == jax.config.read("jax_enable_x64")
        self.is_double = is_double
        with self.precision():
            self._model = self._original if is_users_own else with_fresh_arrays(self._original)

    def _trace(self, value: Callable[[Site], Any], seed: int = 0) -> Trace:
        def of_samples(site: Site) -> Any:
            return value(site) if site["type"] == "sample" else None

        model = handlers.substitute(handlers.seed(self._model, seed), substitute_fn=of_samples)
        return handlers.trace(model).get_trace()

    @staticmethod
    def _typed(site: Site, value: Any) -> Any:
        if value is None:
            return None
        return jnp.asarray(value).astype(int if site["fn"].support.is_discrete else float)

    def _first_trace(self, example: Mapping[str, Any]) -> Trace:
        """Trace at the example. A site that it lacks gets a start, and reported by the adapter."""

        def value(site: Site) -> Any:
            if not site["is_observed"]:
                is_given = site["name"] in example
                return self._typed(site, example[site["name"]]) if is_given else _start(site)
            stack = numpyro.primitives._PYRO_STACK
            fixed = (each.data or () for each in stack if isinstance(each, handlers.condition))
            if any(site["name"] in data for data in fixed):
                self.conditioned.append(site["name"])
            return None

        try:
            with self.precision():
                trace = self._trace(value)
        except Exception as error:  # The user's own function.
            raise EvidenceError(
                f"The NumPyro model failed at a posterior draw: {error!r}. Pass the model that "
                "was sampled with its arguments bound, as functools.partial(model, x, y). If "
                "precisions clash, call numpyro.enable_x64() before sampling."
            ) from error
        _refuse_unusable(trace)
        return trace

    def _read(self, trace: Trace) -> None:
        self.sites = {n: s for n, s in trace.items() if s["type"] in ("sample", "deterministic")}
        self.terms = [name for name, site in trace.items() if site["type"] == "sample"]
        self.latent = [name for name in self.terms if not trace[name]["is_observed"]]
        self.discrete = [name for name in self.latent if trace[name]["fn"].support.is_discrete]
        self.size = max(sum(np.size(site["value"]) for site in self.sites.values()), 1)

    def _changes_with_precision(self, tolerance: float = 0.01, rounding: float = 1e-4) -> bool:
        """Tell whether the density at the example differs by more than rounding explains."""
        example = {name: np.asarray(self.sites[name]["value"]) for name in self.latent}

        def total() -> Any:
            trace = self.at_values(example)
            return sum(log_terms(trace[name]).sum() for name in self.terms)

        totals = []
        for is_double in (False, True):
            self._use_precision(is_double)
            with self.precision():
                totals.append(float(jax.jit(lambda: total())()))
        return abs(totals[0] - totals[1]) > tolerance + rounding * abs(totals[1])

    def _dependencies(self) -> tuple[dict[str, frozenset[str]], dict[str, frozenset[str]]]:
        def outputs(**values: Any) -> tuple[Point, Point]:
            trace = self.at_values(values)
            terms = {name: log_terms(trace[name]).sum() for name in self.terms}
            for name in self.latent:
                terms[name] += self.to_coordinates(trace[name], trace[name]["value"]).sum()
            return terms, {name: jax.tree.leaves(trace[name]["value"])[:1] for name in self.sites}

        try:
            terms, sources = self.provenance(outputs)
        except (NotImplementedError, TypeError) as error:
            raise EvidenceError(
                "JAX cannot trace the model's density over unconstrained coordinates, as when a "
                f"site lies on a sphere or Python branches on a parameter: {error!r}"
            ) from error
        inputs = {name: frozenset(found) - {name} for name, found in terms.items()}
        return inputs, {name: frozenset().union(*found) for name, found in sources.items()}


def log_terms(site: Site) -> Any:
    """Return a site's log density as the sampler had it, with `to_event` undone."""
    fn = site["fn"]
    if np.ndim(site["scale"]) == 0:
        fn = by_element(fn)
    terms = fn.log_prob(site["value"])
    return terms if site["scale"] is None else site["scale"] * terms


def by_element(fn: Any) -> Any:
    """Undo `to_event`, inside any plates too."""
    while type(fn).__name__ == "Independent" or (
        type(fn).__name__ == "ExpandedDistribution" and fn.event_shape
    ):
        fn = fn.base_dist
    return fn


def is_scanned(site: Site) -> bool:
    """Tell whether a site is the steps of a scan, whose dependence its distribution hides."""
    return bool(site.get("_control_flow_done"))


def _start(site: Site) -> Any:
    """Return a start for a continuous latent site. NumPyro draws a discrete one from its prior."""
    return None if site["fn"].support.is_discrete else init_to_uniform(site, radius=1)


def _refuse_unusable(trace: Trace) -> None:
    if not any(site["type"] == "sample" for site in trace.values()):
        raise EvidenceError(
            "The function given as model= has no numpyro.sample. For a log density, pass "
            "log_density_fn=."
        )
    for name, site in trace.items():
        if site["type"] == "plate" and prod(np.shape(site["value"])) < site["args"][0]:
            raise EvidenceError(
                f"The plate {name} subsamples, so the density is itself random. An evidence "
                "needs the exact likelihood of all the data: leave out subsample_size."
            )
