"""Use each extra once through an installed package: a model, Dask and the three back ends."""

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence

rng = np.random.default_rng(0)
posterior = {"mu": rng.normal(0.5, np.sqrt(0.5), (4, 500)), "rate": rng.gamma(4, 0.5, (4, 500))}
exact = stats.norm.logpdf(1, 0, np.sqrt(2)) - 4 * np.log(2)
with pm.Model() as model:
    pm.Normal("y", pm.Normal("mu"), observed=1.0)
    pm.Poisson("count", pm.Exponential("rate", 1), observed=3)

result = az_evidence.compute(az.from_dict(posterior=posterior), model=model)
best = az_evidence.best(result)
assert best.reliable, best
assert abs(best.log_evidence - exact) < 0.02, best

result.to_zarr("result.zarr", mode="w", consolidated=False)
lazy = xr.open_zarr("result.zarr", consolidated=False)
assert lazy.log_evidence.chunks
assert az_evidence.bayes_factor(result, lazy).log_bf == 0
for backend, name in (("matplotlib", "a.png"), ("plotly", "b.html"), ("bokeh", "c.html")):
    az_evidence.plot_compare({"fresh": result, "saved": lazy}, backend=backend).savefig(name)
    az_evidence.plot_tessellation(result, backend=backend).savefig(name)
