"""Symmetries that show in the draws."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

from arviz_evidence import EvidenceWarning, compute
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, make_fit

Y, NOISE = np.array([-3.0, 0.0, 3.0]), 0.2
ORDERS = list(permutations(range(3)))


def sorted_means(orders, *, by_chain=True, scalars=False):
    """Three N(0, 2) means, sorted and each observed once, in the modes that `orders` give."""
    rng, shape = np.random.default_rng(0), (len(orders), 500)
    share = 4 / (4 + NOISE**2)
    mu = rng.normal(share * Y, NOISE * np.sqrt(share), (*shape, 3))
    modes = np.indices(shape)[0] if by_chain else rng.integers(len(orders), size=shape)
    raw = np.take_along_axis(mu, np.array(orders)[modes], axis=-1)
    draws = dict(zip("abc", np.moveaxis(raw, -1, 0), strict=True)) if scalars else {"raw": raw}
    prior = {name: stats.norm.logpdf(values, 0, 2) for name, values in draws.items()}
    return make_fit(draws, prior, {"y": stats.norm.logpdf(Y, mu, NOISE)})


def findings(x):
    fit = make_fit({"w": x}, {"w": stats.norm.logpdf(x)}, {"y": np.zeros(x.shape[:2])})
    return sample_from_groups(fit).findings


@pytest.mark.parametrize("options", [{}, {"by_chain": False}, {"scalars": True}], ids=str)
@pytest.mark.parametrize("visited", [[0, 3, 4], [0, 1, 2, 3, 4], [1, 2]], ids=str)
def test_modes_that_are_some_of_the_permutations_are_flagged(visited, options):
    fit = sorted_means([ORDERS[index] for index in visited], **options)
    assert "permutations of each other" in sample_from_groups(fit).findings.problems[0]


def test_all_the_permutations_give_the_evidence():
    exact = np.log(6) + stats.norm.logpdf(Y, 0, np.hypot(2, NOISE)).sum()
    assert_evidence(compute(sorted_means(ORDERS, by_chain=False), method="nla"), exact, 0.05)
    with pytest.warns(EvidenceWarning, match="permutations"):
        compute(sorted_means(ORDERS[:3], by_chain=False), method="nla")


def test_changes_of_sign_must_compose_to_visited_modes():
    def signed(signs):
        x = np.random.default_rng(0).normal([2, 1], 0.1, (len(signs), 500, 2))
        return " ".join(findings(x * np.array(signs)[:, None]).problems)

    signs = list(product([1, -1], repeat=2))
    assert "differ only by signs" in signed(signs[:3])
    assert not signed(signs)
    assert not signed([signs[0], signs[3]])


def test_a_factor_models_rotation_is_named():
    rng = np.random.default_rng(0)
    loadings = rng.normal(rng.normal(size=(6, 2)), 0.1, (*SHAPE, 6, 2))

    def turned(group):
        return findings(loadings @ group.rvs(2, 4000, random_state=rng).reshape(*SHAPE, 2, 2))

    assert "no chain visited their reflections" in turned(stats.special_ortho_group).problems[0]
    whole = turned(stats.ortho_group)
    assert not whole.problems
    assert "w wander through rotations" in whole.diagnosis
    assert "rotation" not in findings(loadings).diagnosis


@pytest.mark.parametrize("shape", [(3,), (8,), (2, 2), (3, 2), (4, 4), (30, 2)], ids=str)
def test_single_modes_have_no_copies(shape):
    rng = np.random.default_rng(0)
    for spread, noise in product([0, 1, 4], [rng.normal, rng.gumbel, rng.standard_cauchy]):
        x = spread * rng.normal(size=shape) + noise(size=(2, 200, *shape))
        diagnosis = findings(x).diagnosis
        assert not any(word in diagnosis for word in ("permutations", "signs", "rotations"))
