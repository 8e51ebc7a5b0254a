"""Find where chains have forgotten their start."""

from itertools import pairwise

import numpy as np

from arviz_evidence.common.autocorrelation import batch_means
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.inputs.draw_order import is_sorted
from arviz_evidence.inputs.files.run_record import Run


def told_burn_in(burn_in: float, length: int) -> int:
    """Return the rows to drop, given as a share below 1 or as a count."""
    return min(int(burn_in * length if burn_in < 1 else burn_in), length)


def find_burn_in(run: Run) -> list[int]:
    """Return the rows to drop from each chain: at most half, and none of sorted draws."""
    chains = [slice(*pair) for pair in pairwise(np.cumsum([0, *run.lengths]))]
    densities = [run.log_posterior]
    if run.log_prior is not None:
        with np.errstate(invalid="ignore"):
            densities.append(run.log_posterior - run.log_prior)
    if run.is_ensemble:
        return [_of_ensemble(run)] * len(chains)
    if not run.has_burn_in or all(
        is_sorted(run.points[rows], [x[rows] for x in densities]) for rows in chains
    ):
        return [0] * len(chains)
    return [_truncation(run.log_posterior[rows]) for rows in chains]


def _of_ensemble(run: Run, most_columns: int = 12) -> int:
    """Follow the walkers' mean density, and their spread, which a start in a small ball lacks."""
    shape = (len(run.lengths), run.lengths[0])
    columns = thinned(run.points.shape[1], most_columns)
    with np.errstate(all="ignore"):
        spread = np.log(run.points[:, columns].reshape(*shape, -1).std(axis=0)).mean(axis=1)
        return max(map(_truncation, (run.log_posterior.reshape(shape).mean(axis=0), spread)))


def _truncation(series: Array, n_batches: int = 400, as_good: float = 1.2, margin: int = 2) -> int:
    """Cut where the rest has the least standard error, by White's (1997) rule MSER.

    The least error is noisy, so the first cut within a factor `as_good` of its square is taken. The
    rule stops where the drift sinks into the noise, and some is left there, so that cut is
    lengthened by a `margin`.
    """
    means = batch_means(series[None], n_batches)[0]
    with np.errstate(all="ignore"):
        rests = [means[cut:].var() / len(means[cut:]) for cut in range(len(means) // 2 + 1)]
    errors = np.nan_to_num(rests, nan=np.inf, posinf=np.inf)
    cut = int(np.argmax(errors <= as_good * errors.min()))
    return min(margin * cut * len(series) // len(means), len(series) // 2)
