"""Each library's names for its statistics, and remedies in its own words."""

import numpy as np
import pytest

from arviz_evidence import EvidenceError
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.groups import sample_from_groups
from tests.inputs.fits import SHAPE, Conjugate, dataset, edited, make_fit

MODEL = Conjugate()
LP = MODEL.log_posterior + MODEL.log_jacobian
PENALTY = -0.1 * np.abs(MODEL.posterior["mu"]).sum(axis=-1)


def read(statistics):
    fit = edited(MODEL.fit(library="pymc"), sample_stats=lambda _: dataset(statistics))
    return sample_from_groups(fit)


@pytest.mark.parametrize(
    ("density", "divergent"),
    [
        ("sampler_0__model_logp", "sampler_0__diverging"),
        ("lp__", "divergent__"),
        ("logdensity", "is_divergent"),
    ],
)
def test_statistics_under_other_names(density, divergent):
    flags = np.arange(4000).reshape(SHAPE) < 7
    sample = read({density: LP + PENALTY, divergent: flags})
    assert sample.divergences == 7
    assert "Potential" in sample.findings.problems[0]
    assert "unseen" not in read({density: LP}).findings.diagnosis


def test_the_statistics_of_several_steps():
    flags = np.arange(4000).reshape(SHAPE) < 2
    nuts = {"sampler_0__model_logp": LP + PENALTY, "sampler_0__diverging": flags}
    assert not read(nuts | {"sampler_1__accepted": flags}).findings.problems
    both = read(nuts | {"sampler_1__model_logp": LP, "sampler_1__diverging": flags})
    assert (both.divergences, both.findings.problems) == (4, ())


def messages(library, **marks):
    """Gather what is said of fits with every kind of fault."""
    fit = MODEL.fit(lp=LP + PENALTY, library=library)
    x = np.sort(np.random.default_rng(0).normal(size=(*SHAPE, 3)))
    faulty = [
        fit,
        edited(fit, log_prior=None, log_likelihood=None),
        edited(fit, log_likelihood=lambda group: group.drop_vars("counts")),
        edited(fit, log_prior=lambda group: group.drop_vars("rate"), sample_stats=None),
        edited(fit, posterior=lambda group: group.assign(rate=group.rate.round())),
        make_fit({"x": x}, {"x": -(x**2) / 2}, {"y": 0 * x}, library=library),
        make_fit({"x": x}, {"x": 0 * x}, {"y": 0 * x}, library=library),
    ]
    for each in faulty:
        try:
            marked = edited(each, posterior=lambda group: group.assign_attrs(marks))
            yield sample_from_groups(marked).findings.diagnosis
        except EvidenceError as error:
            yield str(error)


@pytest.mark.parametrize("library", ["cmdstanpy", "emcee", "numpyro"])
def test_other_libraries_hear_nothing_of_pymc(library):
    text = " ".join(messages(library))
    for word in ("pm.", "PyMC", "Potential", "HalfFlat"):
        assert word not in text
    assert ("model=" in text) == (library == "numpyro") != ("compute_from_arrays" in text)


def test_a_pymc_model_is_known_under_another_sampler():
    assert "Pass model=." in next(messages("numpyro", tuning_steps=1000))


def test_arrays_take_no_model():
    counts = np.random.default_rng(0).poisson(30, (400, 2))
    with pytest.raises(EvidenceError, match="Sum them out") as caught:
        sample_from_arrays(counts, log_posterior=np.zeros(400))
    assert "model=" not in str(caught.value)
