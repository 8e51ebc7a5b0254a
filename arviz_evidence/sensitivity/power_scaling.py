"""Power-scaling (Kallioinen et al. 2024): the evidence under a prior raised to a power.

The prior p becomes p^alpha / c(alpha), so Z(alpha) = Z E[p^(alpha - 1)] c(1) / c(alpha), with the
mean over the posterior draws.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.sensitivity.scaled_priors import PowerScaledPrior
from arviz_evidence.sensitivity.stops import Origin, Stop, no_stop


def stop_at_power(priors: Sequence[PowerScaledPrior], power: float, origin: Origin) -> Stop:
    """Reweight the fit's draws to a power of some priors."""
    log_masses = {prior.name: prior.log_mass(power) - prior.log_mass(1.0) for prior in priors}
    if improper := [name for name, value in log_masses.items() if not np.isfinite(value)]:
        return no_stop(
            f"At this power the prior of {name_some(improper)} cannot be normalised. Keep alpha "
            "nearer to 1, or leave that variable out of var_names.",
            flag="no_such_prior",
        )
    log_weights = (power - 1) * np.sum([prior.log_density for prior in priors], axis=0)
    log_weights -= sum(log_masses.values())
    stop = origin.stop.reweighted(log_weights) if power == 1 else origin.reweighted(log_weights)
    return replace(stop, findings=stop.findings + _meaning(priors, power))


def _meaning(priors: Sequence[PowerScaledPrior], power: float) -> Findings:
    """Say where a power does not do what the coordinate `width` suggests."""
    if power == 1:
        return Findings()
    flat = [prior.name for prior in priors if prior.is_flat]
    other = [prior.name for prior in priors if not prior.is_flat and not prior.is_normal]
    return note_if(
        flat,
        f"The prior of {name_some(flat)} is flat, and every power of it is the same prior, so a "
        "level curve does not show robustness. Pass scale= to stretch it.",
    ) + note_if(
        other,
        f"The prior of {name_some(other)} is not normal, so the width is no scale of it. Pass "
        "scale= to stretch it.",
    )
