"""Check that the distribution of each observed variable integrates to 1 over its data."""

from arviz_evidence.findings import Findings, gather, note, problem
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.catalogue import class_names
from arviz_evidence.models.pymc.prior_constants.closed_forms import closed_form_mass
from arviz_evidence.models.pymc.prior_constants.data_integrals import log_mass_over_data
from arviz_evidence.models.pymc.prior_constants.kinds import Kind
from arviz_evidence.models.pymc.prior_constants.mass import recorded


def check_likelihood(graph: ModelGraph) -> Findings:
    """Correct, measure or flag each observed variable that is not known to be normalised."""
    return gather(_check(graph, name) for name in graph.observed)


def _check(graph: ModelGraph, name: str) -> Findings:
    kind = graph.laws[name].constant
    if kind is Kind.NORMALISED:
        return Findings()
    if "MinibatchRandomVariable" in class_names(graph.model[name].owner.op):
        return problem(
            f"The likelihood of {name} is rescaled by total_size, so it is not the "
            "probability of its data. Fit all the data, without total_size."
        )
    if kind is Kind.CLOSED_FORM and (mass := closed_form_mass(graph, name)) and mass.is_finite:
        return recorded(mass, f"the density of {name}, whose constant PyMC leaves out")
    if kind not in (Kind.UNCHECKED, Kind.UNKNOWN):
        return problem(
            f"The distribution of the observed {name} is, or is built from, one with no known "
            "constant (Flat or ICAR, perhaps as a default init_dist, or a wrapped CAR or LKJ). "
            "The value means something only against models that share that part. Use a proper "
            "distribution, such as MvNormal in place of CAR."
        )
    log_mass = log_mass_over_data(graph, name)
    if log_mass == 0:
        return Findings()
    if log_mass is not None:
        return problem(
            f"The likelihood of {name} does not integrate to 1 over the data: the log of one "
            f"observation's integral is {log_mass:.3g}. Include every constant in its logp, and "
            "return -inf outside its support. If it is meant as it stands, write it as a "
            "pm.Potential."
        )
    if kind is Kind.UNCHECKED:
        return note(f"The custom likelihood of {name} is taken to be normalised.")
    return problem(
        f"The distribution of the observed {name} is not known to be normalised, or is an "
        "approximation, and it could not be integrated over the data. Write it with PyMC's named "
        "distributions or, if you know its density to be exact, as a pm.Potential."
    )
