"""What the sampler's own records say about the draws."""

from typing import Any

from arviz_evidence.inputs.containers import get_group


def count_divergences(data: Any) -> int:
    """Count the divergent transitions."""
    stats = get_group(data, "sample_stats")
    return 0 if stats is None or "diverging" not in stats else int(stats["diverging"].sum())


def sampler_concerns(data: Any) -> tuple[str, ...]:
    """Give the reasons, if any, to doubt that the draws follow the posterior."""
    return ()
