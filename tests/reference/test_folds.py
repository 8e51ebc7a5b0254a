"""No draw meets a density that was fitted to it or to its neighbours."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from arviz_evidence.reference.crossfit import make_folds


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 8), st.integers(100, 999), st.sampled_from([4, 6]), st.floats(0.01, 1))
def test_folds_are_blocks_of_every_chain_with_a_gap(n_chains, length, count, efficiency):
    folds = make_folds(n_chains, length, count, efficiency)
    positions = np.arange(n_chains * length)
    fold_of = folds.fold_of(positions).reshape(n_chains, length)
    assert (fold_of == fold_of[0]).all()
    assert np.ptp(np.bincount(fold_of[0], minlength=count)) <= 1
    assert folds.gap >= min(1 / efficiency - 1.5, length // (2 * count))
    for fold in range(count):
        held = np.flatnonzero(fold_of[0] == fold)
        trained = np.flatnonzero(folds.trains(fold, positions[:length]))
        assert np.abs(held[:, None] - trained).min() == folds.gap + 1
        assert len(trained) >= length // 2 - 1
