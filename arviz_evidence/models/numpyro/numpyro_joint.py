"""Take a fit and its NumPyro model to a Sample, and give the model site by site."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpyro.distributions import biject_to

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import note_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import column_labels
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.models import Model
from arviz_evidence.models.joint import Prior, ticks_of
from arviz_evidence.models.numpyro.program import (
    Point,
    Program,
    Site,
    by_element,
    double_precision,
    log_terms,
    missing_error,
)
from arviz_evidence.models.numpyro.site_checks import (
    check_terms,
    factors_of,
    is_scaled,
    read_draws,
    read_values,
)
from arviz_evidence.models.numpyro.site_constants import (
    is_normalised,
    normalise,
    refuse_point_masses,
)
from arviz_evidence.models.numpyro.site_density import SiteDensity, SiteSpace
from arviz_evidence.models.symmetry.relabelling import undo_label_switching
from arviz_evidence.sample import Sample, check_size

_GIVEN = " given"


def read_sites(
    fit: Fit | None,
    model: Model,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str] | None,
    allow_improper: bool,
    rng: np.random.Generator,
) -> "NumPyroJoint":
    """Express a fit in the model's own unconstrained coordinates, with its density over them."""
    program = Program(model, {} if fit is None else take(read_values(fit, first=True), 0))
    if var_names is not None and set(var_names) != set(program.latent):
        raise EvidenceError("The evidence integrates over every latent site. Leave out var_names.")
    if unknown := [name for name in prior_potentials or () if name not in factors_of(program)]:
        raise EvidenceError(
            f"prior_potentials names {name_some(unknown)}, but the model's factors are: "
            f"{', '.join(factors_of(program)) or 'none'}."
        )
    # A site that has no draws and no effect is an observation that was not passed.
    used = set().union(*program.inputs.values())
    stored = () if fit is None else fit.posterior
    if idle := [name for name in program.discrete if name not in stored and name not in used]:
        raise missing_error(idle)
    if fit is None:
        observed = {name: program.sites[name]["value"] for name in program.terms}
        data = {
            n: (n + " row", np.ravel(x)) for n, x in observed.items() if n not in program.latent
        }
        grid = xr.Dataset(coords={"chain": [0], "draw": [0]})
        fit = Fit({"observed_data": xr.Dataset(data)}, {}, grid)
    elif program.continuous:
        fit = fit.without_stuck_chains()
        size = sum(np.size(program.sites[name]["value"]) for name in program.continuous)
        check_size(fit.grid[0] * fit.grid[1], size, has_model=True)
    with np.errstate(all="ignore"):
        return NumPyroJoint(fit, program, prior_potentials, allow_improper, rng)


class NumPyroJoint:
    """The `Joint` of a NumPyro model. Each function is compiled on its first use."""

    def __init__(
        self,
        fit: Fit,
        program: Program,
        prior_potentials: Sequence[str] | None,
        allow_improper: bool,
        rng: np.random.Generator,
    ) -> None:
        self._program, self.grid = program, fit.grid
        values, self.draws, findings = read_draws(fit, program)
        factors = [name for name in program.terms if name in (prior_potentials or ())]
        self.priors = {name: self._prior(name) for name in [*program.latent, *factors]}
        unknown = {name for name in program.discrete if name not in fit.posterior}
        self.ticks = {
            name: ticks_of(fit.posterior[name])
            if name in fit.posterior
            else tuple(tuple(map(str, range(size))) for size in np.shape(site["value"]))
            for name, site in program.sites.items()
            if (name in program.latent or name not in program.terms)
            and not program.sources[name] & unknown
        }
        prior = [*program.continuous, *factors]
        is_split = not any(program.inputs[name] & set(program.discrete) for name in prior)
        density = SiteDensity(program, self.draws, prior if is_split else [])
        layout, n = density.layout, fit.grid[0] * fit.grid[1]
        matrix = layout.join(self.draws) if layout.size else np.zeros((n, 0))
        total, log_prior = density.with_prior(matrix)
        if not np.isfinite(total).all():
            raise EvidenceError(
                f"The model's log density is not finite at {np.isinf(total).sum()} of the {n} "
                "draws. Pass the model that was sampled, with the data that it had then."
            )
        findings += check_sampler(fit)
        if program.latent:
            findings += check_terms(fit, program, self.draws, total, prior_potentials)
        findings += normalise(self, self._flat(), allow_improper, rng)
        text = f"Discrete variables are summed out: {name_some(program.discrete)}."
        findings += note_if(program.discrete, text)
        draws, relabelled = matrix.reshape(*fit.grid, layout.size), None
        if layout.size:
            build = (lambda: density.log_prior) if is_split else None
            space = SiteSpace(program, values, layout)
            draws, relabelled, of_labels = undo_label_switching(space, density, build, draws, rng)
            findings += of_labels
        self.relabelled = frozenset(relabelled.names if relabelled else ())
        self.sample = Sample(
            draws,
            total.reshape(fit.grid),
            _labels(fit, layout),
            (total - log_prior).reshape(fit.grid) if is_split else None,
            density=density,
            divergences=count_divergences(fit),
            stuck_chains=fit.stuck_chains,
            n_unused=len(fit.stuck_chains) * fit.grid[1],
            findings=findings,
            data_fingerprint=fit.data_fingerprint,
        )
        if relabelled is not None:
            merged = relabelled(draws.reshape(n, -1)).reshape(fit.grid)
            self.sample = replace(self.sample, log_posterior=merged, density=relabelled)

    def sources(self, name: str) -> frozenset[str]:
        """Name the latent sites from which a value is computed."""
        return self._program.sources[name]

    def value(self, name: str, points: Points) -> Array:
        """Return a site's value."""
        return self._of_site("value", name, points, lambda site, _: site["value"])

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Transform a latent site's values."""

        def forward(site: Site, point: Point) -> Any:
            return biject_to(site["fn"].support).inv(point[_GIVEN])

        if name in self._program.discrete:
            return values
        return self._of_site("coordinates", name, points | {_GIVEN: values}, forward)

    def log_prior(self, name: str, points: Points) -> Array:
        """Return a prior's log density over coordinates."""

        def terms(site: Site, point: Point) -> Any:
            if self.priors[name].is_elementwise:
                site = site | {"fn": by_element(site["fn"])}
            own, jacobian = log_terms(site), self._program.log_jacobian(site, point)
            return (
                own + jacobian if self.priors[name].is_elementwise else own.sum() + jacobian.sum()
            )

        return self._of_site("log prior", name, points, terms)

    def centre(self, name: str, points: Points) -> Array | None:
        """Return one fixed draw of a prior: as its scale vanishes, all draws go the same way."""
        return self._drawn(name, points, np.zeros(count(points), int))

    def simulate(self, name: str, points: Points, rng: np.random.Generator) -> Array | None:
        """Draw values from a prior given its parents."""
        return self._drawn(name, points, rng.integers(2**62, size=count(points)))

    def _drawn(self, name: str, points: Points, seeds: Array) -> Array | None:
        def draw(site: Site, point: Point) -> Any:
            shape = site["kwargs"].get("sample_shape", ())
            return site["fn"].sample(jax.random.key(point[_GIVEN]), shape)

        # The steps of a scan depend on each other, which the site's distribution does not show.
        if self._program.sites[name].get("_control_flow_done"):
            return None
        try:
            return self._of_site("draw", name, points | {_GIVEN: seeds}, draw)
        except NotImplementedError:
            return None

    def _of_site(
        self, job: str, name: str, points: Points, function: Callable[[Site, Point], Any]
    ) -> Array:
        program, n = self._program, count(points)
        whole = {key: np.broadcast_to(x[0], (n, *x.shape[1:])) for key, x in self.draws.items()}
        whole |= {key: x for key, x in points.items() if key in whole or key == _GIVEN}
        return program.over((job, name), lambda x: function(program.at(x)[name], x), whole)

    def _prior(self, name: str) -> Prior:
        program = self._program
        site, parents = program.sites[name], program.inputs[name]
        if name not in program.latent:
            return Prior(parents)
        fn, is_discrete = site["fn"], name in program.discrete
        if not is_discrete:
            refuse_point_masses(name, fn)
        with double_precision():
            is_plain = is_normalised(fn) and not is_scaled(site)
        if is_discrete and not is_plain:
            raise EvidenceError(
                f"The prior of the discrete site {name} is masked, scaled or custom, so it is not "
                "known to sum to one. Write it as a Categorical."
            )
        # to_event only sums the terms of independent elements.
        is_elementwise = not by_element(fn).event_shape and not site.get("_control_flow_done")
        return Prior(parents, is_plain, is_elementwise, is_discrete)

    def _flat(self) -> list[str]:
        """Name the sites with a constant density on a support that has no bounds at all."""
        sites = self._program.sites
        return [
            name
            for name in self._program.continuous
            if type(sites[name]["fn"]).__name__ == "ImproperUniform"
            and type(sites[name]["fn"].support.base_constraint).__name__ in ("_Real", "_RealVector")
        ]


def _labels(fit: Fit, layout: Layout) -> tuple[str, ...]:
    labels: list[str] = []
    for name, shape in layout.shapes.items():
        own = column_labels(fit.posterior[name])
        labels += own if len(own) == np.prod(shape) else Layout({name: shape}).labels
    return tuple(labels)
