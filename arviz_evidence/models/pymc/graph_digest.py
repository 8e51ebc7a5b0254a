"""Hash a PyMC model whole, with its graph, its data and its transforms.

A pickler visits everything that a model holds. Of that we hash the arrays by their contents, and
the graph's variables and the transforms by their identity, since those are replaced and never
altered. The hash therefore serves only to compare a model with itself at another time.
"""

import hashlib
import io
import pickle
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Constant, Variable

from arviz_evidence.models import UserModel
from arviz_evidence.models.users_code import is_users


def graph_digest(model: UserModel) -> bytes | None:
    """Return None for a model that holds the user's code, which may read anything when it runs."""
    visitor = _Visitor(io.BytesIO())
    try:
        visitor.dump(model)
    except (pickle.PicklingError, TypeError, RecursionError):
        return None
    visitor.digest.update(repr((model.coords, model.named_vars_to_dims)).encode())
    return visitor.digest.digest()


class _Visitor(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.digest = hashlib.sha256()

    def persistent_id(self, obj: Any) -> str | None:
        """Hash one object. Any text that is returned stops the pickler from looking inside it."""
        if isinstance(obj, FunctionType | type) and is_users(obj):
            raise pickle.PicklingError(f"{obj} is the user's own.")
        # A CustomDist keeps its density in PyMC's registry, under a class that is made for it.
        if isinstance(obj, CustomDistRV | CustomSymbolicDistRV):
            raise pickle.PicklingError(f"{obj} has the user's density.")
        if isinstance(obj, np.ndarray) and obj.dtype != object:
            self.digest.update(f"{obj.dtype} {obj.shape}".encode() + obj.tobytes())
            return "hashed"
        if isinstance(obj, Variable | Transform):
            self.digest.update(f"{id(obj)} {getattr(obj, 'name', '')}".encode())
        # A generator's state moves whenever the user draws, and PyTensor caches a constant's
        # summaries. Neither is a part of the density.
        if isinstance(obj, Constant):
            return self.persistent_id(obj.data) or "hashed"
        return "left out" if isinstance(obj, np.random.Generator) else None
