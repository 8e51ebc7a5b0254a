"""Pointwise log likelihoods that are larger than memory."""

import tracemalloc

import arviz as az
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from arviz_evidence import EvidenceError, compute
from arviz_evidence.inputs import pointwise
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, Conjugate, container, dataset, edited, groups_of

N_TERMS = 1000
GROUP_BYTES = 8 * N_TERMS * np.prod(SHAPE)


def spread_out(model):
    """Split the likelihood into many equal terms."""
    summed = model.log_posterior - sum(
        terms.reshape(*SHAPE, -1).sum(axis=-1) for terms in model.log_prior.values()
    )
    return np.broadcast_to(summed[..., None] / N_TERMS, (*SHAPE, N_TERMS))


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(pointwise, "BLOCK_ELEMENTS", 2**16)


@pytest.mark.parametrize("storage", ["netcdf", "chunked netcdf", "zarr", "dask", "stacked"])
@pytest.mark.usefixtures("small_blocks")
def test_the_group_is_never_held_whole(storage, tmp_path):
    model = Conjugate()
    groups = groups_of(model.fit()) | {"log_likelihood": dataset({"terms": spread_out(model)})}
    tree, path = xr.DataTree.from_dict(groups), tmp_path / "fit"
    if storage == "netcdf":
        tree.to_netcdf(path, engine="h5netcdf")
        fit = az.from_netcdf(path)
    elif storage == "chunked netcdf":
        encoding = {"/log_likelihood": {"terms": {"chunksizes": (4, 1000, 15)}}}
        tree.to_netcdf(path, engine="h5netcdf", encoding=encoding)
        fit = xr.open_datatree(path, engine="h5netcdf")
    elif storage == "zarr":
        tree.to_zarr(path, encoding={"/log_likelihood": {"terms": {"chunks": (1, 300, 200)}}})
        fit = xr.open_datatree(path, engine="zarr")
    elif storage == "dask":
        fit = edited(container(groups), log_likelihood=lambda group: group.chunk(terms_dim_0=15))
    else:
        fit = edited(container(groups), log_likelihood=lambda g: g.stack(sample=("chain", "draw")))

    expected = sample_from_groups(model.fit())
    sample, peak = peak_bytes(lambda: sample_from_groups(fit))
    np.testing.assert_allclose(sample.log_posterior, expected.log_posterior)
    assert peak < GROUP_BYTES / 4


def test_a_gigabyte_from_dask():
    model, repeats = Conjugate(), 32
    block = da.from_array(spread_out(model)[..., :1], chunks=-1)
    terms = da.broadcast_to(block, (*SHAPE, repeats * N_TERMS), chunks=(*SHAPE, 500)) / repeats
    fit = edited(model.fit(), log_likelihood=lambda _: dataset({"terms": terms}))
    result, peak = peak_bytes(lambda: compute(fit))
    assert_evidence(result, model.exact, 0.02)
    assert peak < terms.nbytes / 10


@pytest.mark.usefixtures("small_blocks")
def test_sums_are_in_double_precision_over_any_layout():
    rng = np.random.default_rng(0)
    wide = rng.normal(-1000, 1, (2, 3, 300, 250)).astype(np.float32)
    scalar = rng.normal(size=(2, 3))
    group = dataset({"wide": wide, "scalar": scalar, "none": np.zeros((2, 3, 0))})
    summed = pointwise.sum_pointwise(group.transpose(), group.isel(draw=[2, 0]))
    expected = wide.astype(float).sum(axis=(2, 3)) + scalar
    np.testing.assert_allclose(summed, expected[:, [2, 0]], rtol=1e-13)
    with pytest.raises(EvidenceError, match="missing for 2 of the 6 posterior draws"):
        pointwise.sum_pointwise(group.isel(draw=[2, 0]), group)
