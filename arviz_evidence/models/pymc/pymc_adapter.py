"""The adapter of a PyMC model.

People change a model's data to predict, and often ask for the evidence afterwards. So where the fit
stores other data than the model now holds, a copy of the model gets the stored data back.
"""

from math import prod
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points
from arviz_evidence.findings import note_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.models.adapter import Adapter, Axes
from arviz_evidence.models.model import Model
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.pymc_model import PyMCModel


class PyMCAdapter(Adapter):
    """A PyMC model, with the data that it had when the fit was made."""

    def __init__(self, model: pm.Model, fit: Fit) -> None:
        model = _with_each_observation_once(model)
        changed = _changed_data(model, fit)
        self.model = _with_data(model, changed) if changed else model
        self.findings = note_if(
            changed,
            f"The model's data ({name_some(changed)}) have changed since it was sampled. This is "
            "the evidence of the data that the fit stores.",
        )
        self.posterior = fit.posterior
        self.axes = axes_of(self.model)

        with building_graphs():
            shapes = self.model.eval_rv_shapes() if self.model.free_RVs else {}
        self.shapes = {rv.name: tuple(map(int, shapes[rv.name])) for rv in self.model.free_RVs}
        coordinates = self.model.continuous_value_vars
        self.n_coordinates = sum(prod(map(int, shapes[each.name])) for each in coordinates)
        if fit.attributes.get("modeling_interface") == "bambi":
            self.mistaken_model = (
                "Bambi made this fit, and changed its draws after sampling, so they are not those "
                "of the PyMC model inside it. Pass the Bambi model itself as model=."
            )

    def bind(self, values: Points) -> Model:
        """Return the Model, given (draw, ...) values of every free variable."""
        return PyMCModel(ModelGraph(self.model, values))

    def examples(self, n: int) -> Points:
        """Return points from which PyMC's own samplers would start."""
        jittered = {rv for rv in self.model.free_RVs if rv.dtype.startswith("float")}
        with building_graphs():
            start = make_initial_point_fn(
                model=self.model, jitter_rvs=jittered, return_transformed=False
            )
            points = [start(seed) for seed in range(n)]
        return {name: np.array([point[name] for point in points], float) for name in self.shapes}


def axes_of(model: pm.Model) -> Axes:
    """Return the axes that a model declares."""
    return Axes(model.named_vars_to_dims, model.coords)


def _with_each_observation_once(model: pm.Model) -> pm.Model:
    """Undo PyMC 5's sample_posterior_predictive, which lists the observed variables again."""
    observed = list(dict.fromkeys(model.observed_RVs))
    if len(observed) == len(model.observed_RVs):
        return model
    view = object.__new__(type(model))
    vars(view).update(vars(model), observed_RVs=observed)
    return view


def _changed_data(model: pm.Model, fit: Fit) -> dict[str, xr.DataArray]:
    """Return what the fit stores of each pm.Data that the density uses and that now differs."""
    stored: dict[Any, xr.DataArray] = {}
    observed = fit.group("observed_data") or xr.Dataset()
    for rv in model.observed_RVs:
        source = model.rvs_to_values[rv]
        while source.owner is not None and _only_converts(source.owner.op):
            (source,) = source.owner.inputs
        if rv.name in observed:
            stored[source] = observed[rv.name]
    constant = fit.group("constant_data") or xr.Dataset()
    stored |= {data: constant[data.name] for data in model.data_vars if data.name in constant}

    roots = [*model.basic_RVs, *model.potentials, *map(model.rvs_to_values.get, model.observed_RVs)]
    used = set(ancestors(roots)).intersection(model.data_vars)
    return {
        str(data.name): variable
        for data, variable in stored.items()
        if data in used and isinstance(data, SharedVariable) and _differs(data, variable, model)
    }


def _only_converts(op: Any) -> bool:
    return type(getattr(op, "scalar_op", None)).__name__ == "Cast"


def _differs(data: SharedVariable, stored: xr.DataArray, model: pm.Model) -> bool:
    ours = np.ravel(data.get_value())
    theirs = axes_of(model).ordered(stored).values.ravel()
    return ours.size != theirs.size or not np.allclose(ours, theirs, 1e-6, 0, equal_nan=True)


def _with_data(model: pm.Model, stored: dict[str, xr.DataArray]) -> pm.Model:
    """Copy a model with other data. PyMC's own copy refuses a model that has initial values."""
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    with building_graphs():
        for name, variable in stored.items():
            data = copy[name]
            dims = [dim for dim in copy.named_vars_to_dims.get(name, ()) if dim in variable.dims]
            if len(dims) == variable.ndim:
                variable = variable.transpose(*dims)
            values = variable.values.reshape(variable.shape if data.ndim else ())
            labels = {d: variable[d].values for d in dims if copy.coords.get(d) is not None}
            copy.set_data(name, values.astype(data.dtype), coords=labels)
    return copy
