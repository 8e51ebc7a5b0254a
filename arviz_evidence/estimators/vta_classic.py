"""The Volume Tessellation Algorithm as published (Weinberg 2012, algorithm VT)."""

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.estimators.boxes import tessellate
from arviz_evidence.estimators.estimate import Estimate

_REPORTED = {"log_evidence_q10": 0.1, "log_evidence_q50": 0.5, "log_evidence_q90": 0.9}


def vta_classic(points: Array, log_posterior: Array, cell_size: int, quantile: float) -> Estimate:
    """Sum each box's volume times the `quantile` of prior x likelihood in it."""
    boxes = tessellate(points, cell_size)
    chosen, *reported = boxes.log_integrals(log_posterior, (quantile, *_REPORTED.values()))
    statistics = dict(zip(_REPORTED, map(float, reported), strict=True))
    return Estimate(float(chosen), statistics=statistics | {"n_cells": len(boxes.members)})
