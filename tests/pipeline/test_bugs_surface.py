"""A bug in our code is raised, and never becomes a diagnosis."""

import pytest

import arviz_evidence as az_evidence
from arviz_evidence.cli import main
from tests.inputs.fits import Conjugate

PLACES = [
    "reference_methods.nla",
    "reference_methods.vta",
    "reference_methods.bridge",
    "stage.cross_fit",
    "classic_methods.laplace",
]


def planted(*_):
    raise NameError("planted")


@pytest.mark.parametrize("place", PLACES)
def test_in_a_method(place, monkeypatch):
    monkeypatch.setattr(f"arviz_evidence.pipeline.{place}", planted)
    with pytest.raises(NameError, match="planted"):
        az_evidence.compute(Conjugate(shape=(4, 200)).fit(), log_density_fn=Conjugate.log_density)


def test_on_the_command_line(monkeypatch, tmp_path):
    Conjugate(shape=(4, 200)).fit().to_netcdf(tmp_path / "fit.nc")
    monkeypatch.setattr("arviz_evidence.pipeline.stage.cross_fit", planted)
    with pytest.raises(NameError, match="planted"):
        main(["compute", str(tmp_path / "fit.nc")])
