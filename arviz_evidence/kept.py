"""Keep what was built for a fit and its model, so that the next call need not build it again.

Each thread keeps the work on one fit, for as long as that fit lives. The work is used again only if
the fit and the model are the same objects, and hash as they did, and the settings are equal. A
model that cannot be hashed is built afresh every time.
"""

import hashlib
import threading
import weakref
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.inputs.fit import Container, Fit
from arviz_evidence.models import UserModel
from arviz_evidence.models.libraries import digest_of
from arviz_evidence.posteriors.posterior import Posterior
from arviz_evidence.sample import Sample

_UNREAD_GROUPS = ("predictive", "predictions", "warmup")
_last = threading.local()


@dataclass
class Work:
    """The fit as read with its model, its result, and the draws behind that, once they are made."""

    posterior: Posterior | None = None
    result: xr.Dataset | None = None
    searched: Sample | None = None


@dataclass
class _Entry:
    """Some work, and what it was made from."""

    data: weakref.ref[Any]
    model_parts: tuple[Any, ...]
    contents: tuple[Any, ...]
    work: Work = field(default_factory=Work)


def work_on(
    data: Container, fit: Fit, model: UserModel, settings: Any, most_bytes: float = 1e8
) -> Work:
    """Return the work so far on a fit, which the caller may add to.

    A fit of over `most_bytes` is not kept: building is then a small part of any call, and the
    memory is better given back.
    """
    groups = {n: x for n, x in fit.groups.items() if not any(u in n for u in _UNREAD_GROUPS)}
    is_small = sum(group.nbytes for group in groups.values()) <= most_bytes
    if not is_small or (of_model := digest_of(model)) is None:
        return Work()
    contents = (of_model, _digest_of_groups(groups), repr(fit.attributes), settings)
    parts = _parts_of(model)

    slot: list[_Entry] = vars(_last).setdefault("slot", [])
    for entry in slot:
        is_same = entry.data() is data and list(map(id, entry.model_parts)) == list(map(id, parts))
        if is_same and entry.contents == contents:
            return entry.work
    entry = _Entry(weakref.ref(data, lambda _: slot.clear()), parts, contents)
    slot[:] = [entry]
    return entry.work


def _parts_of(model: UserModel) -> tuple[Any, ...]:
    """People bind a NumPyro model's arguments anew in each call."""
    if isinstance(model, partial):
        return model.func, *model.args, *model.keywords.values()
    return (model,)


def _digest_of_groups(groups: dict[str, xr.Dataset]) -> bytes:
    digest = hashlib.sha256()
    for group_name, group in groups.items():
        for name, variable in group.variables.items():
            values = np.ascontiguousarray(variable.values)
            digest.update(repr((group_name, name, dict(variable.sizes), values.dtype)).encode())
            digest.update(
                repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
            )
    return digest.digest()
