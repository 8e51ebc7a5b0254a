"""Read a fit's draws for a NumPyro model, and check that the two belong together."""

from collections.abc import Iterator, Sequence

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, correction, note_if, problem_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row
from arviz_evidence.inputs.sampler_stats import recorded_density
from arviz_evidence.models.numpyro.program import Point, Program, log_terms
from arviz_evidence.models.numpyro.site_density import to_coordinates

_PROBES = 100
# Log densities agree within this, plus the rounding of the single precision that JAX samples in.
_TOLERANCE, _ROUNDING = 0.02, 1e-5  # Arbitrary.
# Leaving out this share of the draws moves the log evidence by about as much.
_TOLERATED_SHARE = 0.002  # Arbitrary.


def read_values(fit: Fit, names: Sequence[str] | None = None, first: bool = False) -> Points:
    """Return posterior variables by row, in double precision; with `first`, only one row."""
    posterior = fit.posterior.isel(chain=[0], draw=[0]) if first else fit.posterior
    values = {
        str(name): by_row(variable)
        for name, variable in posterior.data_vars.items()
        if (names is None or name in names) and {"chain", "draw"} <= set(variable.dims)
    }
    return {name: x.astype(float) if x.dtype.kind == "f" else x for name, x in values.items()}


def read_draws(fit: Fit, program: Program) -> tuple[Points, Points, Findings]:
    """Return the latent sites' values and coordinates. An enumerated site gets any one value."""
    if not program.latent:
        return {}, {}, Findings()
    values, n = read_values(fit, program.latent), fit.grid[0] * fit.grid[1]
    for name in program.latent:
        site = program.sites[name]
        shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
        values.setdefault(name, np.broadcast_to(np.asarray(site["value"]), (n, *shape)))
        if values[name].shape[1:] != shape:
            raise EvidenceError(
                f"{name} has shape {shape} in the model and {values[name].shape[1:]} in the "
                "posterior. Pass the model that was sampled, with the data that it had then."
            )
        if name in program.discrete:
            values[name] = values[name].astype(int)
        elif not np.ptp(values[name], axis=0).any():
            raise EvidenceError(f"{name} never moved: the sampler is stuck. Sample again.")
    coordinates = to_coordinates(program, values)
    lost = {name: ~np.isfinite(x).reshape(n, -1).all(axis=1) for name, x in coordinates.items()}
    names, is_lost = [name for name in lost if lost[name].any()], np.any([*lost.values()], axis=0)
    if not names:
        return values, coordinates, Findings()
    if is_lost.mean() > _TOLERATED_SHARE:
        raise EvidenceError(
            f"{is_lost.sum()} of the {n} draws of {name_some(names)} are NaN, or lie on or outside "
            "the bounds that the model sets. If they rounded onto a bound, sample again after "
            "numpyro.enable_x64(). Otherwise pass the model that was sampled."
        )
    good = np.flatnonzero(~is_lost)
    rows = good[np.minimum(np.searchsorted(good, np.arange(n)), len(good) - 1)]
    reason = f"allows for {is_lost.sum()} draws of {', '.join(names)} that rounded onto a bound"
    return take(values, rows), take(coordinates, rows), correction(reason, 0.0, is_lost.mean())


def factors_of(program: Program) -> list[str]:
    """Name the factors, and the observed sites whose value is computed from parameters."""
    return [
        name
        for name in program.terms
        if name not in program.latent
        and (type(program.sites[name]["fn"]).__name__ == "Unit" or program.sources[name])
    ]


def check_terms(
    fit: Fit, program: Program, draws: Points, total: Array, chosen: Sequence[str] | None
) -> Findings:
    """Check the factors, and compare the density at the draws with what the fit stores."""

    def sums(point: Point) -> Point:
        trace = program.at(point)
        return {name: log_terms(trace[name]).sum() for name in program.terms}

    rows = thinned(count(draws), _PROBES)
    terms = program.over("terms", sums, take(draws, rows))
    rest = [name for name in factors_of(program) if name not in (chosen or ())]
    cuts = [n for n in rest if chosen is None and program.inputs[n] and np.median(terms[n]) == 0]
    rest = [name for name in rest if name not in cuts]
    scaled = [n for n in program.terms if n not in program.latent and is_scaled(program.sites[n])]
    differences = list(_differences(fit, program, terms, total, rows))
    return (
        problem_if(
            differences,
            f"The model disagrees with the fit: {'; '.join(differences)}. The draws are then not "
            "this model's posterior. Pass it with the arguments that it was sampled with.",
        )
        + problem_if(
            cuts,
            f"A factor that only forbids some values ({', '.join(cuts)}) is nearly always meant as "
            "part of the prior, but was counted as likelihood. Say which it is: pass "
            f"prior_potentials={cuts} for prior, or prior_potentials=[] for likelihood.",
        )
        + note_if(
            rest,
            f"Factors counted as likelihood: {', '.join(rest)}. Name any that belong to the prior "
            "in prior_potentials.",
        )
        + note_if(scaled, f"The likelihood of {name_some(scaled)} is scaled, and taken as it is.")
    )


def is_scaled(site: dict) -> bool:
    """Tell whether a site's density is raised to a power."""
    return site["scale"] is not None and bool(np.any(np.asarray(site["scale"]) != 1))


def _differences(
    fit: Fit, program: Program, terms: Points, total: Array, rows: Indices
) -> Iterator[str]:
    def differ(gap: Array, size: Array) -> bool:
        return bool(np.mean(~(np.abs(gap) <= _TOLERANCE + _ROUNDING * np.abs(size))) > 0.2)

    observed, pointwise = fit.group("observed_data"), fit.group("log_likelihood")
    for name in set(program.terms) - {*program.latent, *factors_of(program)}:
        site = program.sites[name]
        if observed is not None and name in observed:
            stored, given = observed[name].values.ravel(), np.ravel(site["value"])
            if stored.size != given.size or not np.allclose(stored, given, 1e-5, 0, True):
                yield f"its values of {name} are not those in observed_data"
        is_comparable = not program.discrete and not is_scaled(site)
        if pointwise is not None and name in pointwise and is_comparable:
            found = fit.read("log_likelihood", pointwise[name], rows)
            own = terms[name]
            if found is not None and differ(found.reshape(len(rows), -1).sum(axis=1) - own, own):
                yield f"its log density of {name} is not the one in log_likelihood"
    if not program.discrete and (recorded := recorded_density(fit, rows)) is not None:
        gaps = recorded - total[rows], recorded + total[rows]
        if all(differ(gap - np.median(gap), total[rows]) for gap in gaps):
            yield "its log density is not the one that the sampler recorded in sample_stats"
