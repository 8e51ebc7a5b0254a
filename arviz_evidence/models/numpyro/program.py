"""A NumPyro model as pure functions of one point, and those as functions of many."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import Any

import cloudpickle
import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.ops.provenance import eval_provenance

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.numpyro.fresh_arrays import with_fresh_arrays

# A site of NumPyro's trace, and JAX's arrays for one point by name.
Site = dict[str, Any]
Point = dict[str, Any]

# A batch holds about this many elements of the largest site. One size means one compilation.
_BATCH_ELEMENTS, _LARGEST_BATCH = 2**16, 256


@contextmanager
def double_precision() -> Iterator[None]:
    """Compute in float64 on this thread, and leave the user's settings as they are."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    with home.enable_x64(True):
        yield


def log_terms(site: Site) -> Any:
    """Return a site's log density by element, as the sampler had it."""
    terms = site["fn"].log_prob(site["value"])
    return terms if site["scale"] is None else site["scale"] * terms


def by_element(fn: Any) -> Any:
    """Undo `to_event`, inside any plates too."""
    while type(fn).__name__ == "Independent" or (
        type(fn).__name__ == "ExpandedDistribution" and fn.event_shape
    ):
        fn = fn.base_dist
    return fn


class Program:
    """A model that takes no arguments.

    Attributes
    ----------
    sites
        Its sample and deterministic sites at one draw.
    latent, continuous, discrete
        The sites that are not observed, parents first; and the two kinds of them.
    terms
        Every sample site, factors included.
    inputs, sources
        The latent sites on which each term depends; and on which each site's value does.
    """

    def __init__(self, model: Callable[[], Any], example: Mapping[str, Any]) -> None:
        self.model, self._compiled = model, dict[Any, Any]()
        if not jax.config.read("jax_enable_x64"):
            self.model = with_fresh_arrays(model)
        with double_precision():
            trace = self._first_trace(example)
            self.sites = {
                n: s for n, s in trace.items() if s["type"] in ("sample", "deterministic")
            }
            self.terms = [name for name, site in trace.items() if site["type"] == "sample"]
            self.latent = [name for name in self.terms if not trace[name]["is_observed"]]
            self.discrete = [name for name in self.latent if trace[name]["fn"].support.is_discrete]
            self.continuous = [name for name in self.latent if name not in self.discrete]
            self.inputs, self.sources = self._dependencies()
        self.size = sum(np.size(site["value"]) for site in self.sites.values())

    def at_values(self, values: Point) -> dict[str, Site]:
        """Trace the model with its latent sites at these values."""
        seeded, data = handlers.seed(self.model, 0), jax.tree.map(jnp.asarray, values)
        return handlers.trace(handlers.substitute(seeded, data=data)).get_trace()

    def at(self, coordinates: Point) -> dict[str, Site]:
        """Trace the model at these coordinates. A discrete site is its own."""

        def value(site: Site) -> Any:
            if site["type"] != "sample" or site["name"] not in self.latent:
                return None
            own = jnp.asarray(coordinates[site["name"]])
            return own if site["name"] in self.discrete else biject_to(site["fn"].support)(own)

        seeded = handlers.seed(self.model, 0)
        return handlers.trace(handlers.substitute(seeded, substitute_fn=value)).get_trace()

    def log_jacobian(self, site: Site, coordinates: Point) -> Any:
        """Return the log Jacobian of a site's transform, before any sum."""
        if site["name"] not in self.continuous:
            return jnp.zeros(())
        transform = biject_to(site["fn"].support)
        return transform.log_abs_det_jacobian(coordinates[site["name"]], site["value"])

    def log_density(self, names: list[str], trace: dict[str, Site], coordinates: Point) -> Any:
        """Sum some terms with their Jacobians."""
        parts = (
            log_terms(trace[name]).sum() + self.log_jacobian(trace[name], coordinates).sum()
            for name in names
        )
        return sum(parts, jnp.zeros(()))

    def over(
        self, key: Any, function: Callable[[Point], Any], points: Points, width: int = 1
    ) -> Any:
        """Apply a function of one point, compiled once under `key`, to many.

        `width` is how many times it runs the model.
        """
        n = count(points)
        size = int(np.clip(_BATCH_ELEMENTS // (self.size * width), 4, _LARGEST_BATCH))
        batches = np.minimum(np.arange(-(-n // size) * size), n - 1).reshape(-1, size)
        key = key, *((name, x.dtype.str) for name, x in sorted(points.items()))
        with double_precision():
            if key not in self._compiled:
                # Only the executable is kept, since a trace would hold on to the model's data.
                lowered = jax.jit(jax.vmap(function)).lower(take(points, batches[0]))
                self._compiled[key] = lowered.compile()
            parts = [self._compiled[key](take(points, rows)) for rows in batches]
            return jax.tree.map(lambda *xs: np.concatenate([*map(np.asarray, xs)])[:n], *parts)

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self) | {"_compiled": {}, "sites": {}})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def _first_trace(self, example: Mapping[str, Any]) -> dict[str, Site]:
        missing = []

        def value(site: Site) -> Any:
            if site["type"] != "sample" or site["is_observed"]:
                return None
            if site["name"] not in example and not site["fn"].support.is_discrete:
                missing.append(site["name"])
            return jnp.asarray(example[site["name"]]) if site["name"] in example else None

        try:
            seeded = handlers.substitute(handlers.seed(self.model, 0), substitute_fn=value)
            trace = handlers.trace(seeded).get_trace()
        except Exception as error:  # The user's own function.
            if not missing:
                raise EvidenceError(
                    f"The NumPyro model failed at a posterior draw: {error!r}. Pass the model that "
                    "was sampled with its arguments bound, as functools.partial(model, x, y). If "
                    "precisions clash, call numpyro.enable_x64() before sampling."
                ) from error
        if missing:
            raise missing_error(missing)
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
        return dict(trace)

    def _dependencies(self) -> tuple[dict[str, frozenset[str]], dict[str, frozenset[str]]]:
        def outputs(**values: Any) -> tuple[Point, Point]:
            trace, terms = self.at_values(values), {}
            for name in self.terms:
                site = trace[name]
                terms[name] = log_terms(site).sum()
                if name in self.continuous:
                    terms[name] += biject_to(site["fn"].support).inv(site["value"]).sum()
            return terms, {name: jax.tree.leaves(trace[name]["value"])[:1] for name in self.sites}

        values = {name: jnp.asarray(self.sites[name]["value"]) for name in self.latent}
        try:
            terms, sources = eval_provenance(outputs, **values)
        except (NotImplementedError, TypeError) as error:
            raise EvidenceError(
                "JAX cannot trace the model's density over unconstrained coordinates, as when a "
                f"site lies on a sphere or Python branches on a parameter: {error!r}"
            ) from error
        inputs = {name: frozenset(found) - {name} for name, found in terms.items()}
        return inputs, {name: frozenset().union(*found) for name, found in sources.items()}


def missing_error(names: list[str]) -> EvidenceError:
    """Say that some latent sites have no draws."""
    return EvidenceError(
        f"The posterior has no draws of {', '.join(dict.fromkeys(names))}. Pass the model that was "
        "sampled, with its observations bound too, as functools.partial(model, x, y)."
    )
