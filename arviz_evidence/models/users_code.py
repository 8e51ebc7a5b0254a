"""Tell the user's own functions and classes from those of installed libraries."""

import sys
import sysconfig
from types import FunctionType

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def is_users(code: FunctionType | type) -> bool:
    """Tell whether a function or a class comes from a script, a notebook or a local module."""
    name = code.__module__
    if isinstance(code, FunctionType):
        name = code.__globals__.get("__name__", "")
    path = getattr(sys.modules.get(name), "__file__", None)
    return name == "__main__" or (path is not None and not path.startswith(_LIBRARIES))
