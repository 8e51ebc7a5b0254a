"""The adapter of a Bambi model: recover the draws that its sampler made from those it reports.

Bambi drops the standard normals behind its group effects, and moves each intercept. Both are undone
here, and the result must reproduce Bambi's own predictions.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import note_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row
from arviz_evidence.models import UserModel
from arviz_evidence.models.model import Model
from arviz_evidence.models.pymc.bambi_model import BambiModel, Shift
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.pymc_adapter import PyMCAdapter

_REMEDY = (
    "Pass the Bambi model that made the fit. If it is that one, sample the PyMC model inside it, "
    "with pm.sample(model=model.backend.model), and pass that fit and model=model.backend.model."
)


class BambiAdapter(PyMCAdapter):
    """The PyMC model inside a Bambi model, and the posterior of its free variables."""

    def __init__(self, bambi_model: UserModel, fit: Fit) -> None:
        try:
            self._bambi = _built(bambi_model)
            super().__init__(self._bambi.backend.model, replace(fit, attributes={}))
            self._shifts = dict(self._intercept_shifts())
            self._has_repeats = _has_whole_weights(self._bambi)
        except AttributeError as error:
            raise EvidenceError(
                f"This version of Bambi is laid out in a way that we do not know ({error}), so the "
                f"draws that its sampler made cannot be recovered. {_REMEDY}"
            ) from error
        self.findings += note_if(
            self._has_repeats, "Each weight of the response is taken to repeat its row."
        )
        reported = fit.posterior
        self.posterior = reported.assign(self._offsets(reported))
        if all(self._is_stored(name) for name in self.shapes):
            self.posterior = self.posterior.assign(self._centred_intercepts(reported))
            self._check_predictions(reported)

    def bind(self, values: Points) -> Model:
        """Return the Model, given (draw, ...) values of every free variable."""
        return BambiModel(ModelGraph(self.model, values), self._shifts, self._has_repeats)

    def _is_stored(self, name: str) -> bool:
        if name not in self.posterior:
            return False
        return self.axes.ordered(self.posterior[name]).shape[2:] == self.shapes[name]

    def _offsets(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """Divide each group effect by its scale, to get the standard normal that Bambi dropped."""
        named = set(self.model.named_vars.values())
        offsets = {}
        for rv in self.model.free_RVs:
            effect = rv.name.removesuffix("_offset")
            if rv.name in posterior or effect not in posterior:
                continue
            factors = ancestors(self.model[effect].owner.inputs, blockers=named)
            scales = [factor.name for factor in factors if factor in named and factor is not rv]
            if len(scales) == 1 and scales[0] in posterior:
                offsets[rv.name] = posterior[effect] / posterior[scales[0]]
        return offsets

    def _intercept_shifts(self) -> Iterator[tuple[str, Shift]]:
        """Yield each intercept with its move: minus the slopes times their predictors' means."""
        if not self._bambi.center_predictors:
            return
        for built in self._bambi.backend.distributional_components.values():
            component = built.component
            if component.intercept_term is None or not component.common_terms:
                continue
            intercept = _name(component.intercept_term)
            terms = {_name(term): term for term in component.common_terms.values()}
            if not all(name in self.shapes for name in [intercept, *terms]):
                continue
            means = np.column_stack([term.data for term in terms.values()]).mean(axis=0)
            # A response with several columns has an intercept and a slope for each, on a last axis.
            coefficients = -np.kron(
                np.asarray(means)[:, None], np.eye(prod(self.shapes[intercept]))
            )
            yield (
                intercept,
                Shift(Layout({name: self.shapes[name] for name in terms}), coefficients),
            )

    def _centred_intercepts(self, reported: xr.Dataset) -> dict[str, xr.DataArray]:
        """Move each intercept back to the predictors' means, where its prior applies."""
        centred = {}
        for name, shift in self._shifts.items():
            slopes = {n: by_row(self.axes.ordered(reported[n])) for n in shift.layout.shapes}
            intercept = self.axes.ordered(reported[name])
            moved_by = shift.layout.join(slopes) @ shift.coefficients
            centred[name] = intercept - moved_by.reshape(intercept.shape)
        return centred

    def _check_predictions(self, reported: xr.Dataset, n_probes: int = 3) -> None:
        """Refuse unless the recovered draws give PyMC the response parameters that Bambi predicts.

        This holds only if every change that Bambi made after sampling has been undone.
        """
        model = self.model
        probes = {"chain": [0], "draw": thinned(reported.sizes["draw"], n_probes)}
        draws = [by_row(self.axes.ordered(self.posterior[n].isel(probes))) for n in self.shapes]
        with building_graphs():
            # The container of the installed ArviZ, which is the one that Bambi takes.
            fit = pm.to_inference_data(prior={"unused": np.zeros((1, 1))}, model=pm.Model())
            fit["posterior"] = reported.isel(probes).compute()
            self._bambi.predict(fit, kind="response_params")
            predicted = fit["posterior"]
            ends = [v for v in model.deterministics if v.name in predicted and _is_last(v, model)]
            # For an ordinal family Bambi predicts what the likelihood takes, not the Deterministic.
            taken = [parameter for rv in model.observed_RVs for parameter in _parameters(rv)]
            function = pytensor.function(
                model.free_RVs,
                [*ends, *taken],
                mode=Mode(linker="py", optimizer="None"),
                on_unused_input="ignore",
                allow_input_downcast=True,
            )
            rows = [function(*point) for point in zip(*draws, strict=True)]
        columns = [np.array(column) for column in zip(*rows, strict=True)]
        differing = []
        for end, own in zip(ends, columns, strict=False):
            theirs = by_row(self.axes.ordered(predicted[end.name]))
            if not any(all(map(_agree, ours, theirs)) for ours in [own, *columns[len(ends) :]]):
                differing.append(end.name)
        if differing or not ends:
            raise EvidenceError(
                "The draws that Bambi's sampler made could not be recovered from those in the fit: "
                f"they do not reproduce its predictions of {', '.join(differing) or 'the response'}"
                f". {_REMEDY}"
            )


def _built(bambi_model: UserModel) -> UserModel:
    if bambi_model.backend is None:
        bambi_model = copy.copy(bambi_model)
        bambi_model.build()
    return bambi_model


def _name(term: Any) -> str:
    return term.alias or term.name


def _has_whole_weights(bambi_model: UserModel) -> bool:
    response = getattr(bambi_model, "response_term", None) or bambi_model.response_component.term
    if not response.is_weighted:
        return False
    weights = np.asarray(response.data)[:, 1]
    return bool(np.all(weights == np.round(weights)))


def _parameters(rv: Any) -> list[Any]:
    op = rv.owner.op
    return list(op.dist_params(rv.owner)) if isinstance(op, RandomVariable) else []


def _is_last(deterministic: Any, model: pm.Model) -> bool:
    """Tell whether the response depends on a Deterministic with no other between them."""
    return deterministic in ancestors(model.observed_RVs, blockers=model.deterministics)


def _agree(ours: Array, theirs: Array, tolerance: float = 1e-4) -> bool:
    """Compare at one draw, within a `tolerance` that allows for single precision.

    With no predictor, PyMC has one value for all the observations.
    """
    sizes = zip(ours.shape[::-1], theirs.shape[::-1], strict=False)
    fits = ours.ndim <= theirs.ndim and all(own in (1, size) for own, size in sizes)
    return fits and np.allclose(ours, theirs, tolerance, tolerance * np.abs(ours).mean())
