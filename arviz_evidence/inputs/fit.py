"""The one reader of a fit, whether a DataTree or an InferenceData."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.align import locate_draws, read_draws, with_chain_and_draw

# A DataTree, or ArviZ 0's InferenceData, which cannot be named where ArviZ 1 is installed.
Container = Any


# A chain this long that never moves is stuck: at 23% acceptance, the chance is 2e-6.
STUCK_DRAWS = 50


@dataclass(frozen=True)
class Fit:
    """The groups as stored, none of them read yet; and the posterior, by `chain` and `draw`.

    A *row* is a position in that posterior, chain after chain. It lacks the `stuck_chains`.
    """

    groups: dict[str, xr.Dataset]
    attributes: dict[str, Any]
    posterior: xr.Dataset
    stuck_chains: tuple[int, ...] = ()

    @classmethod
    def without_draws(cls) -> "Fit":
        """Return the fit of a model that was not sampled: one row, and no variables."""
        return cls({}, {}, xr.Dataset(coords={"chain": [0], "draw": [0]}))

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of chains, and of draws in each."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @property
    def library(self) -> str:
        """The library that made the draws, in lower case; "" if the fit does not say."""
        return str(self.attributes.get("inference_library", "")).lower()

    @property
    def is_stan(self) -> bool:
        """Whether an interface to Stan made the draws."""
        return "stan" in self.library

    @property
    def is_pymc(self) -> bool:
        """Whether the model is PyMC's, whichever library sampled it."""
        makers = {str(group.attrs.get("inference_library", "")) for group in self.groups.values()}
        if self.library == "pymc" or "pymc" in makers or "modeling_interface" in self.attributes:
            return True
        # PyMC records its tuning beside the draws of the JAX samplers.
        return self.library == "nutpie" or "tuning_steps" in self.attributes

    def group(self, name: str) -> xr.Dataset | None:
        """Return a group; None if it is absent or empty."""
        group = self.groups.get(name)
        return group if group is not None and group.data_vars else None

    def positions(self, group: str) -> Indices:
        """Find each row along the flattened sample dimensions of a group; -1 if it lacks it."""
        return locate_draws(self.groups[group], self.posterior).ravel()

    def read(self, group: str, variable: xr.DataArray, rows: Indices) -> Array | None:
        """Read a variable of a group at some rows; None if the group lacks one of them."""
        positions = self.positions(group)[rows]
        if (positions < 0).any():
            return None
        return read_draws(variable, self.groups[group], positions).astype(float)

    def at_draws_of(self, groups: Iterable[str]) -> "Fit":
        """Keep the draws that all these groups hold."""
        posterior = self.posterior
        for name in groups:
            held = locate_draws(self.groups[name], posterior) >= 0
            chains = held.any(axis=1)
            draws = held.any(axis=0)
            if not held.any() or not held[np.ix_(chains, draws)].all():
                raise EvidenceError(
                    f"The posterior and {name} groups hold different draws, judging by their chain "
                    f"and draw coordinates. Thin or select the whole fit, or compute {name} again."
                )
            posterior = posterior if held.all() else posterior.isel(chain=chains, draw=draws)
        return replace(self, posterior=posterior)

    def without_stuck_chains(self) -> "Fit":
        """Leave out the chains in which no variable moves, unless that is all of them."""
        if self.grid[1] < STUCK_DRAWS:
            return self
        stuck = np.ones(self.grid[0], bool)
        for variable in self.posterior.data_vars.values():
            if {"chain", "draw"} <= set(variable.dims):
                for chain in np.flatnonzero(stuck):
                    own = variable.isel(chain=chain).transpose("draw", ...)
                    stuck[chain] = own[-1].variable.equals(own[0].variable) and bool(
                        (own.values == own.values[0]).all()
                    )
            if not stuck.any():
                return self
        if stuck.all():
            return self
        numbers = tuple(np.flatnonzero(stuck).tolist())
        return replace(self, posterior=self.posterior.isel(chain=~stuck), stuck_chains=numbers)

    @property
    def data_fingerprint(self) -> str:
        """A hash of the observed values, or "" if the fit does not hold them.

        Only the collection of values counts: not their names, order, dtype or split over
        variables. Missing values are left out, as PyMC leaves them out when it imputes.
        """
        parts = self.groups.get("observed_data", xr.Dataset()).data_vars.values()
        # Single precision makes a float32 copy of the data agree with its float64 original.
        with np.errstate(over="ignore"):
            numeric = [p.values.astype("<f4").ravel() for p in parts if p.dtype.kind in "fiub"]
        values = np.concatenate([np.zeros(0, "<f4"), *numeric])
        values = np.sort(values[~np.isnan(values)])
        values[values == 0] = 0  # -0.0 and 0.0 differ in their bytes
        return hashlib.sha256(values.tobytes()).hexdigest()[:16] if values.size else ""


def read_fit(data: Container) -> Fit:
    """Find the groups of a fit, or refuse one that has no posterior."""
    groups = {
        name: data[name].to_dataset() if isinstance(data, xr.DataTree) else data[name]
        for name in group_names(data)
    }
    posterior = with_chain_and_draw(groups.get("posterior", xr.Dataset()))
    if not posterior.data_vars or "draw" not in posterior.dims:
        raise EvidenceError(
            "The fit has no posterior group with chain and draw dimensions (its groups: "
            f"{', '.join(groups) or 'none'}). Pass the result of pm.sample()."
        )
    # Samplers put their attributes in any of these places; nutpie uses `sample_stats`.
    attributes = dict(data.attrs) | groups.get("sample_stats", posterior).attrs | posterior.attrs
    return Fit(groups, attributes, posterior)


def group_names(data: Container) -> tuple[str, ...]:
    """List the groups of a fit."""
    if isinstance(data, xr.DataTree):
        return tuple(data.children)
    # Asking ArviZ 1.x for InferenceData warns, so the class is known by its name.
    if any(cls.__name__ == "InferenceData" for cls in type(data).__mro__):
        return tuple(data.groups())
    if isinstance(data, xr.Dataset):
        advice = "Pass the whole fit, not one of its groups."
    elif isinstance(data, np.ndarray | list | tuple | Mapping | pd.DataFrame):
        advice = "For plain arrays use compute_from_arrays, or convert with az.from_dict."
    elif isinstance(data, str) or hasattr(data, "__fspath__"):
        advice = "Open the file first, with az.from_netcdf, or read_chains for a sampler's own."
    else:
        advice = "Convert the sampler's output with ArviZ first, or use compute_from_arrays."
    raise EvidenceError(
        f"Expected a DataTree or an InferenceData, not {type(data).__name__}. {advice}"
    )
