"""Name variables and columns in messages."""

from collections.abc import Iterable

_MOST_NAMED = 4


def name_some(names: Iterable[object]) -> str:
    """Join names as in "a, b and c", or "a, b, c and 7 more"."""
    words = [str(name) for name in names]
    if len(words) > _MOST_NAMED:
        words = [*words[: _MOST_NAMED - 1], f"{len(words) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
