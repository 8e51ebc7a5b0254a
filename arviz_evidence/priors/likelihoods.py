"""Check that the distribution of each observed variable integrates to 1 over its data.

One that the catalogue knows is trusted, or corrected by its closed form. Any other is integrated.
"""

from arviz_evidence.findings import Findings, gather, note, problem
from arviz_evidence.models.model import Kind, Model
from arviz_evidence.priors.constants import closed_form_mass, recorded
from arviz_evidence.priors.data_integrals import log_mass_over_data


def check_likelihood(model: Model) -> Findings:
    """Correct, measure or flag each observed variable that is not known to be normalised."""
    return gather(_check(model, name) for name in model.observed)


def _check(model: Model, name: str) -> Findings:
    kind = model.terms[name].kind
    words = model.vocabulary
    if kind is Kind.NORMALISED:
        return Findings()
    if kind is Kind.RESCALED:
        return problem(
            f"The likelihood of {name} is rescaled by total_size, so it is not the probability of "
            "its data. Fit all the data, without total_size.",
            flag="likelihood_constant",
        )
    if kind is Kind.CLOSED_FORM and (mass := closed_form_mass(model, name)) and mass.is_reliable:
        subject = f"the density of {name}, whose constant {words.library} leaves out"
        return recorded(mass, subject, model)
    if kind not in (Kind.UNCHECKED, Kind.UNKNOWN):
        return problem(
            f"The distribution of the observed {name} is, or is built from, one with no known "
            "constant (Flat, perhaps as a default init_dist, or a wrapped CAR or LKJ). "
            "The value means something only against models that share that part. Use a proper "
            "distribution, such as a multivariate normal in place of CAR.",
            flag="likelihood_constant",
        )
    log_mass = log_mass_over_data(model, name)
    if log_mass == 0:
        return Findings()
    if log_mass is not None:
        return problem(
            f"The likelihood of {name} does not integrate to 1 over the data: the log of one "
            f"observation's integral is {log_mass:.3g}. Include every constant in its density, and "
            f"return -inf outside its support. If it is meant as it stands, write it as a "
            f"{words.factor}.",
            flag="likelihood_constant",
        )
    if kind is Kind.UNCHECKED:
        return note(f"The custom likelihood of {name} is taken to be normalised.")
    return problem(
        f"The distribution of the observed {name} is not known to be normalised, or is an "
        f"approximation, and it could not be integrated over the data. Write it with "
        f"{words.library}'s named distributions or, if you know its density to be exact, as a "
        f"{words.factor}.",
        flag="likelihood_constant",
    )
