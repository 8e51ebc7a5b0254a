"""Run the main job through an installed package that has no extras."""

import json
import subprocess
import sys
from importlib import resources
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

mu = np.random.default_rng(0).normal(0.5, np.sqrt(0.5), (4, 1000))
groups = {
    "posterior": {"mu": (("chain", "draw"), mu)},
    "log_prior": {"mu": (("chain", "draw"), stats.norm.logpdf(mu))},
    "log_likelihood": {"y": (("chain", "draw"), stats.norm.logpdf(1, mu))},
}
fit = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
fit.to_netcdf("a.nc", engine="h5netcdf")
fit.to_zarr("b.zarr", mode="w", consolidated=False)
command = [Path(sys.executable).with_name("arviz-evidence"), "compare", "a.nc", "b.zarr", "--json"]
for row in json.loads(subprocess.check_output(command))["models"].values():
    assert abs(row["log_evidence"] - stats.norm.logpdf(1, 0, np.sqrt(2))) < 0.02, row
assert (resources.files("arviz_evidence") / "py.typed").is_file()
