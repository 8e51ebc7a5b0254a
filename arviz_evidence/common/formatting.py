"""Names and numbers as text."""

from collections.abc import Iterable

import numpy as np


def name_some(names: Iterable[object], most: int = 4) -> str:
    """Join names as in "a, b and c", or "a, b, c and 7 more"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def decimals(error: float, most: int = 8, if_unknown: int = 3) -> int:
    """Return the decimal places that show two digits of `error`, up to the `most`."""
    if not 0 < error < np.inf:
        return if_unknown
    return int(np.clip(1 - np.floor(np.log10(error)), 0, most))


def with_error(value: float, error: float) -> str:
    """Write a value to two digits of its error."""
    if np.isnan(value):
        return "failed"
    places = decimals(error)
    return f"{value:z.{places}f}" + (f" +- {error:.{places}f}" if error > 0 else "")


def to_its_error(value: float, error: float, is_size: bool = False, small: float = 1e-4) -> str:
    """Write a value alone to two digits of its error.

    A size, such as a probability, keeps its leading digits, with an exponent if it is below
    `small`.
    """
    if np.isnan(value):
        return "NaN"
    if is_size and 0 < value < small:
        return f"{value:.1e}"
    if error == 0:
        return f"{value:z.4f}".rstrip("0").rstrip(".")
    return f"{value:z.{decimals(max(error, small / 10) if is_size else error)}f}"


def more_draws(n_draws: int, factor: float) -> str:
    """Name a sample `factor` times as large, and at least twice, to two digits."""
    wanted = n_draws * min(max(factor, 2), 1000)
    return f"about {float(f'{wanted:.2g}'):,.0f} draws in all"
