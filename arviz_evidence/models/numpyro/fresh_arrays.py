"""Copy a model so that its data are new objects, in the precision in force.

JAX remembers the precision at which it first took each NumPy array, for as long as any trace holds
it. Data that the user has sampled in single precision then fail in our double precision, and the
other way round. Data in single precision are widened, since a scan must carry one type throughout.
"""

import copy
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpyro.distributions import Distribution
from numpyro.primitives import Messenger

from arviz_evidence.models.users_code import is_users


def with_fresh_arrays(model: Any) -> Any:
    """Follow arguments, closures, globals and attributes, but not into installed libraries."""
    return _Copier()(model)


class _Copier:
    def __init__(self) -> None:
        # By identity: each original, which is kept alive, and its copy.
        self._made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, x: Any) -> Any:
        return self._made[id(x)][1] if id(x) in self._made else self._keep(x, self._copy(x))

    def _keep(self, x: Any, made: Any) -> Any:
        self._made[id(x)] = x, made
        return made

    def _copy(self, x: Any) -> Any:
        if isinstance(x, np.ndarray):
            return x.astype(float) if x.dtype == np.float32 else x.view()
        if isinstance(x, jax.Array):
            return x.astype({"float32": float, "int32": int}.get(x.dtype.name, x.dtype))
        if isinstance(x, pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray):
            return x.copy(deep=True)
        if isinstance(x, partial):
            return partial(self(x.func), *self(x.args), **self(x.keywords))
        if isinstance(x, MethodType):
            return MethodType(self(x.__func__), self(x.__self__))
        if isinstance(x, FunctionType):
            return self._function(x)
        if type(x) is tuple or (isinstance(x, tuple) and hasattr(x, "_make")):
            return getattr(x, "_make", tuple)(map(self, x))
        if type(x) in (list, dict):
            made = self._keep(x, x.copy())
            for key in range(len(x)) if isinstance(x, list) else x:
                made[key] = self(x[key])
            return made
        is_followed = isinstance(x, Messenger | Distribution) or is_users(type(x))
        if is_followed and hasattr(x, "__dict__") and not isinstance(x, type | ModuleType):
            made = self._keep(x, copy.copy(x))
            if made is not x:
                vars(made).update({name: self(value) for name, value in vars(x).items()})
            return made
        return x

    def _function(self, x: FunctionType) -> FunctionType:
        if not is_users(x) and not x.__closure__:
            return x
        namespace = dict(x.__globals__) if is_users(x) else x.__globals__
        cells = tuple(CellType() for _ in x.__closure__ or ())
        made = self._keep(x, FunctionType(x.__code__, namespace, x.__name__, None, cells))
        made.__defaults__, made.__kwdefaults__ = self(x.__defaults__), self(x.__kwdefaults__)
        vars(made).update(vars(x))
        for cell, original in zip(cells, x.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                cell.cell_contents = self(original.cell_contents)
        if is_users(x):
            namespace |= {n: self(namespace[n]) for n in _names(x.__code__) if n in namespace}
        return made


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
