"""A model with data that can be swapped, and its ordinary fits of 4 x 1000 draws."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from scipy import special

from benchmarks.quadrature import STORE, stored


@dataclass
class Case:
    """A family of problems, one for each seed.

    `simulate` gives the values of the model's `pm.Data` for a seed, and `integrate` the log
    evidence of those, with its error. All chains start at `start`, or else at PyMC's defaults.
    """

    name: str
    model: pm.Model
    integrate: Callable[..., tuple[float, float]]
    simulate: Callable[[np.random.Generator], dict[str, np.ndarray]] = lambda rng: {}
    start: dict[str, Any] | None = None
    _compiled: Any = field(default=None, repr=False)

    def data(self, seed: int) -> dict[str, np.ndarray]:
        """Return the data set of a seed."""
        return self.simulate(np.random.default_rng([seed, *self.name.encode()]))

    def exact(self, seed: int) -> tuple[float, float]:
        """Return the log evidence and its error."""
        data = self.data(seed)
        key = f"modes-{self.name}-{seed if data else 0}"
        return stored(key, lambda: self.integrate(**data))

    def fit(self, seed: int) -> xr.DataTree:
        """Put the seed's data in the model, and sample it with nutpie unless that is on disk."""
        data = self.data(seed)
        pm.set_data(data, model=self.model)
        path = STORE / "modes" / f"{self.name}-{seed}.nc"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._sample(data, seed).to_netcdf(path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
        return xr.load_datatree(path)

    def _sample(self, data: dict[str, np.ndarray], seed: int) -> xr.DataTree:
        if self._compiled is None:
            starting = {"initial_points": self.start, "jitter_rvs": set()} if self.start else {}
            self._compiled = nutpie.compile_pymc_model(self.model, **starting)
        compiled = self._compiled.with_data(**data) if data else self._compiled
        began = time.process_time()
        fit = nutpie.sample(compiled, chains=4, cores=1, seed=seed + 1, progress_bar=False)
        steps = fit["sample_stats"]["n_steps"].sum() + fit["warmup_sample_stats"]["n_steps"].sum()
        costs = {"seconds": time.process_time() - began, "gradients": int(steps)}
        statistics = fit["sample_stats"].to_dataset()[["diverging", "n_steps", "logp"]]
        groups = {
            "/": xr.Dataset(attrs=costs),
            "posterior": fit["posterior"].to_dataset().drop_attrs(),
            "sample_stats": statistics.drop_attrs(),
        }
        return xr.DataTree.from_dict(groups)


def midpoints(low: float, high: float, n: int) -> np.ndarray:
    """Return the centres of n equal cells."""
    return low + (high - low) * (np.arange(n) + 0.5) / n


def on_cells(
    log_f: Callable[..., np.ndarray], *axes: tuple[float, float, int]
) -> tuple[float, float]:
    """Integrate by the midpoint rule; the error is the change from a grid two thirds as fine.

    `log_f` takes a value of the first axis and a flattened mesh of the others, or the whole axis
    if there is only one.
    """

    def total(fineness: float) -> float:
        grids = [midpoints(low, high, int(n * fineness)) for low, high, n in axes]
        cell = sum(np.log(grid[1] - grid[0]) for grid in grids)
        if len(grids) == 1:
            return float(special.logsumexp(log_f(grids[0])) + cell)
        mesh = [each.ravel() for each in np.meshgrid(*grids[1:])]
        return float(special.logsumexp([log_f(first, *mesh) for first in grids[0]]) + cell)

    fine = total(1)
    return fine, abs(fine - total(2 / 3))


def linear_evidence(
    y: np.ndarray, design: np.ndarray, noise: Any, prior_sd: Any = 1.0
) -> np.ndarray:
    """Return log p(y) for y ~ N(design b, noise) and b ~ N(0, prior_sd); design is (..., n, p)."""
    scaled = design * prior_sd / np.asarray(noise)[..., None]
    z = y / noise
    precision = scaled.swapaxes(-1, -2) @ scaled + np.eye(design.shape[-1])
    pull = (scaled * z[..., None]).sum(axis=-2)
    explained = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=-1)
    plain = (-(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * noise)).sum(axis=-1)
    return plain + explained / 2 - np.linalg.slogdet(precision)[1] / 2
