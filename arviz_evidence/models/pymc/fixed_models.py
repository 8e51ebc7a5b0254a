"""A model without free variables, whose evidence is its likelihood."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.density import FunctionDensity
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.likelihoods import check_likelihood
from arviz_evidence.models.pymc.prior_constants.potentials import check_potentials
from arviz_evidence.models.pymc.value_transforms import unlabelled
from arviz_evidence.sample import Sample


def sample_of_fixed_model(model: pm.Model, prior_potentials: Sequence[str] | None) -> Sample:
    """Return a Sample with no parameters, or refuse a model that has some."""
    if model.free_RVs:
        raise EvidenceError(
            f"The model has free variables ({name_some([rv.name for rv in model.free_RVs])}), so "
            "its evidence needs their draws. Pass the result of pm.sample() in place of None."
        )
    # Something must say how many points there are.
    graph = ModelGraph(model, {"": np.zeros(1)})
    findings = check_potentials(graph, prior_potentials) + check_likelihood(graph)
    # A constant that belongs to the prior is normalised away.
    names = [name for name in graph.terms if name not in (prior_potentials or ())]
    with building_graphs():
        terms = graph.stable_function([graph.log_density([name]) for name in names])(graph.draws)
        data = [unlabelled(model.rvs_to_values[rv]) for rv in model.observed_RVs]
        observed = graph.function(data)(graph.draws)
    if impossible := [n for n, term in zip(names, terms, strict=True) if not np.isfinite(term[0])]:
        raise EvidenceError(
            f"The model gives {name_some(impossible)} no probability, so its evidence is 0, and "
            "any model that allows the data beats it. Check the data and the fixed values."
        )
    stored = xr.Dataset({str(i): (f"row {i}", x.ravel()) for i, x in enumerate(observed)})
    total = np.full((1, 1), sum(term[0] for term in terms), dtype=float)
    return Sample(
        np.zeros((1, 1, 0)),
        total,
        (),
        log_likelihood=total,
        density=FunctionDensity(lambda points: np.resize(total, len(points)), ()),
        findings=findings,
        data_fingerprint=Fit({"observed_data": stored}, {}, xr.Dataset()).data_fingerprint,
    )
