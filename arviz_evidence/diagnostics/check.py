"""What a diagnostic returns."""

from dataclasses import dataclass, field

import numpy as np

# The error on log Z that remedies aim for, and the largest that is called reliable.
USEFUL_MCSE = 0.05
LARGEST_MCSE = 0.15


@dataclass(frozen=True)
class Check:
    """Figures for the result; `problems` make an estimate unreliable, `notes` do not.

    `variance` is an allowance for what the draws may have missed, added to the squared error.
    """

    figures: dict[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    variance: float = 0.0

    def __add__(self, other: "Check") -> "Check":
        """Join two checks."""
        return Check(
            self.figures | other.figures,
            tuple(dict.fromkeys(self.problems + other.problems)),
            self.notes + other.notes,
            self.variance + other.variance,
        )


def problem_if(failed: bool | np.bool_, problem: str, **figures: float) -> Check:
    """Return the figures, with `problem` if the check failed."""
    return Check(figures, (problem,) if failed else ())


def more_draws(n_draws: int, factor: float) -> str:
    """Name a sample `factor` times as large, and at least twice, to two digits."""
    wanted = n_draws * min(max(factor, 2), 1000)
    return f"about {float(f'{wanted:.2g}'):,.0f} draws in all"
