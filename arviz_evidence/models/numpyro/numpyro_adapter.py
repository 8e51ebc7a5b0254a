"""The adapter of a NumPyro model: a function with its arguments bound."""

from math import prod

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row, own_dimensions
from arviz_evidence.models import UserModel
from arviz_evidence.models.adapter import Adapter, Axes
from arviz_evidence.models.model import Model
from arviz_evidence.models.numpyro.numpyro_model import NumPyroModel, is_scaled
from arviz_evidence.models.numpyro.program import Program


class NumPyroAdapter(Adapter):
    """A NumPyro model, traced at the fit's first draw. Its axes are those that the fit names."""

    def __init__(self, model: UserModel, fit: Fit) -> None:
        self.posterior = posterior = fit.posterior
        first = posterior.isel(chain=[0], draw=[0])
        drawn = {str(n): x for n, x in first.data_vars.items() if {"chain", "draw"} <= set(x.dims)}
        self._program = program = Program(model, {n: by_row(x)[0] for n, x in drawn.items()})

        dims = {name: own_dimensions(variable) for name, variable in drawn.items()}
        self.axes = Axes(dims, {dim: list(index) for dim, index in posterior.indexes.items()})
        self.shapes = {}
        for name in program.latent:
            site = program.sites[name]
            self.shapes[name] = tuple(site["fn"].shape(site["kwargs"].get("sample_shape", ())))
        continuous = [name for name in program.latent if name not in program.discrete]
        self.n_coordinates = sum(prod(self.shapes[name]) for name in continuous)

        # A discrete site that has no draws and no effect is an observation that was not passed.
        used = set().union(*program.inputs.values())
        summed = [name for name in program.discrete if name not in drawn and name in used]
        self.undrawn = {
            name: np.broadcast_to(np.asarray(program.sites[name]["value"]), self.shapes[name])
            for name in summed
        }
        self.findings = _notes(program, used)

    def bind(self, values: Points) -> Model:
        """Return the Model, given (draw, ...) values of every latent site."""
        return NumPyroModel(self._program, values, self.axes, list(self.undrawn))

    def examples(self, n: int) -> Points:
        """Return points from which NumPyro's own samplers would start."""
        points = [self._program.examples(seed) for seed in range(n)]
        return {name: np.array([point[name] for point in points], float) for name in self.shapes}


def _notes(program: Program, used: set[str]) -> Findings:
    observed = [name for name in program.terms if name not in program.latent]
    scaled = [name for name in observed if is_scaled(program.sites[name])]
    fixed = [name for name in observed if name in used]
    return (
        note_if(scaled, f"The likelihood of {name_some(scaled)} is scaled, and taken as it is.")
        + note_if(
            fixed,
            f"handlers.condition makes data of {name_some(fixed)}, so the evidence includes the "
            "density of that value. To fix a parameter without its prior, use handlers.do.",
        )
        + note_if(
            not program.is_double,
            "The model is another one in double precision, as when it draws fixed random numbers, "
            "so it was run in the single precision in which it was sampled.",
        )
    )
