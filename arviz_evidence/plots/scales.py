"""Ranges and ticks of axes."""

from typing import Any

import numpy as np

Limits = tuple[float, float]


def padded(*values: Any, margin: float = 0.06) -> Limits:
    """Return a range that holds the finite values, with a margin."""
    low, high = _extent(values)
    # Values that agree to their last digits leave no room for ticks.
    if high - low <= 1e-11 * max(abs(low), abs(high), 1):
        return low - 0.5, high + 0.5
    return low - margin * (high - low), high + margin * (high - low)


def window(core: Any, values: Any, lower: Any, upper: Any, widths: float = 6.0) -> Limits:
    """Return a range that holds `core`, and the values and intervals within so many `widths`."""
    low, high = _extent([core])
    reach = widths * ((high - low) or 1.0)
    near = (values >= low - reach) & (values <= high + reach)
    shown = np.clip([values[near], lower[near], upper[near]], low - reach, high + reach)
    return padded(low, high, shown, margin=0.1)


def edge(limits: Limits, upper: bool) -> float:
    """Return the place of a mark that points off one end of an axis."""
    inset = 0.025 * (limits[1] - limits[0])
    return limits[1] - inset if upper else limits[0] + inset


def tick_count(limits: Limits, width: float, most: int = 7, dots_per_digit: int = 10) -> int:
    """Return how many ticks, written in full, fit along `width` dots."""
    decimals = max(1 - np.floor(np.log10(limits[1] - limits[0])), 0)
    digits = len(f"{-max(map(abs, limits)):.{decimals:.0f}f}")
    return int(np.clip(width // (dots_per_digit * (digits + 3)), 2, most))


def decades(limits: Limits, most: int = 5) -> tuple[list[int], list[str]]:
    """Return whole positions on an axis of log10 values, and the numbers that they stand for."""
    powers = range(int(np.ceil(limits[0])), int(np.floor(limits[1])) + 1)
    step = max(-(-len(powers) // most), 1)
    shown = [power for power in powers if power % step == 0]
    return shown, [f"{10.0**power:g}" for power in shown]


def _extent(values: Any) -> Limits:
    flat = np.concatenate([np.ravel(value) for value in values]).astype(float)
    finite = flat[np.isfinite(flat)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
