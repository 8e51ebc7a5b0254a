"""Our evaluation of a stack of points against PyTensor's of each, over many operations."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from pytensor import sparse as pt_sparse
from pytensor.compile.ops import wrap_py
from pytensor.scan.utils import until
from scipy import integrate, sparse, stats

import arviz_evidence as az_evidence
from arviz_evidence.models.pymc.evaluation import elementwise
from arviz_evidence.models.pymc.evaluation.batched import BatchedFunction
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from tests.harness import assert_evidence
from tests.models.fits import GRID, fit_of, read, uncompiled

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
POINTS = {
    "m": np.random.default_rng(0).normal(size=(7, 3, 3)),
    "v": np.random.default_rng(1).normal(size=(7, 3)),
    "s": np.random.default_rng(2).normal(size=7),
}
RING = sparse.csr_matrix(np.roll(np.eye(3), 1, axis=0))


def definite(m):
    return m @ m.T + pt.eye(3)


def whole(v):
    return (v > 0).astype("int64")


VECTORISED = {
    "clip with crossed limits": lambda m, v, s: pt.clip(v, s, m[0]),
    "integer concatenate": lambda m, v, s: v[pt.concatenate([whole(v), np.arange(3)])],
    "join": lambda m, v, s: pt.concatenate([m, v[None], pt.ones((1, 3))]),
    "stack": lambda m, v, s: pt.stack([s, v[0], 2.0]),
    "slices": lambda m, v, s: m[::-1, 1:] + v[-2:],
    "gather": lambda m, v, s: m[[0, 0, 2], [1, 2, 0]] + m[:, [2, 2, 1]],
    "gather by a parameter": lambda m, v, s: m[whole(v), 1],
    "mask": lambda m, v, s: m[np.eye(3, dtype=bool)],
    "set": lambda m, v, s: pt.set_subtensor(m[1:, 0], v[:2]),
    "increment repeats": lambda m, v, s: pt.inc_subtensor(v[[0, 0, 2]], m[1]),
    "reductions": lambda m, v, s: m.sum(0) + m.prod(1) + m.max(0) + m.min() + m.mean() + m.var(),
    "truth": lambda m, v, s: pt.all(m > -1, axis=0) * 2.0 + pt.any(v > 1),
    "cumulative": lambda m, v, s: pt.cumsum(m, 1) + pt.cumprod(v),
    "softmax": lambda m, v, s: pt.special.softmax(m, 0) + pt.special.log_softmax(v, -1),
    "logsumexp": lambda m, v, s: pt.logsumexp(m, 1) + pt.logaddexp(s, v),
    "products": lambda m, v, s: m @ v + v @ m + pt.outer(v, v) @ m + v @ v,
    "reshape": lambda m, v, s: m.T.reshape((-1, 1)) + m.flatten() + pt.tile(v, 3),
    "broadcast": lambda m, v, s: pt.broadcast_to(s, (2, 3)) + pt.full((3,), s),
    "diagonals": lambda m, v, s: pt.diag(v) + pt.diag(m) + pt.tril(m),
    "sort": lambda m, v, s: pt.sort(m, 0) + pt.argmax(v),
    "cholesky": lambda m, v, s: pt.linalg.cholesky(definite(m)),
    "solve": lambda m, v, s: pt.linalg.solve(definite(m), v),
    "triangular solve": lambda m, v, s: pt.linalg.solve_triangular(
        pt.linalg.cholesky(definite(m)), m, lower=True
    ),
    "small integers": lambda m, v, s: pt.log((v > 0).astype("int8") + np.int8(100)) + whole(v) / 3,
    "incomplete beta's slope": lambda m, v, s: pt.grad(
        pt.betainc(pt.exp(s), 2.0, pt.sigmoid(v)).sum(), s
    ),
    "scan": lambda m, v, s: pytensor.scan(lambda x, a, b: b * a + x, v, pt.zeros(()), s)[0],
}
# These may be left to PyTensor, a point at a time.
ANY_WAY = {
    "ifelse": lambda m, v, s: pytensor.ifelse(s > 0, v, m[0]),
    "median": lambda m, v, s: pt.median(m) + pt.median(m[:2]),
    "sparse product": lambda m, v, s: pt_sparse.structured_dot(pt_sparse.as_sparse(RING) * s, m),
    "length that varies": lambda m, v, s: v[v > s].sum() + pt.arange(whole(v).sum()).sum(),
    "eigenvalues": lambda m, v, s: pt.linalg.eigh(definite(m))[0],
    "matrix exponential": lambda m, v, s: pt.linalg.expm(m),
    "determinants": lambda m, v, s: pt.linalg.det(m) + pt.linalg.inv(definite(m)),
    "repeat and roll": lambda m, v, s: pt.repeat(v, 2) + pt.roll(m, 1, 0)[:2].ravel(),
    "interpolation": lambda m, v, s: pt.interp(v, np.arange(-3.0, 4), np.arange(7.0) ** 2),
    "einsum": lambda m, v, s: pt.einsum("ij,j,k->ik", m, v, v),
    "scan that stops": lambda m, v, s: pytensor.scan(
        lambda a: (a + 1, until(a > 1)), None, s, n_steps=9
    )[0].sum(),
}


def compared(build, points=POINTS):
    inputs = {name: pt.tensor(name=name, shape=x.shape[1:]) for name, x in points.items()}
    with building_graphs(), uncompiled(), np.errstate(all="ignore"):
        output = build(*inputs.values())
        ours = BatchedFunction(inputs, [output], points)
        theirs = pytensor.function(list(inputs.values()), output, on_unused_input="ignore")
        expected = np.array([theirs(*row) for row in zip(*points.values(), strict=True)], float)
    np.testing.assert_allclose(ours(points)[0], expected, rtol=1e-6, atol=1e-9)
    return ours


@pytest.mark.parametrize("name", VECTORISED)
def test_common_operations_take_all_points_at_once(name):
    assert not compared(VECTORISED[name]).looped


@pytest.mark.parametrize("name", ANY_WAY)
def test_other_operations_are_right_and_slow_only_themselves(name):
    function = compared(lambda m, v, s: ANY_WAY[name](m, v, s).sum() + pt.cumsum(pt.exp(m @ v)))
    assert not {type(node.op).__name__ for node in function.looped} & {"CumOp", "Dot"}


def scalar_operations():
    """Name every real operation that PyTensor defines, with its number of inputs."""
    found = {}
    for module in (ps.basic, ps.math):
        for op in vars(module).values():
            kind = type(op).__name__
            if isinstance(op, ps.ScalarOp) and not kind.startswith(("Complex", "Cast", "Conj")):
                found[kind] = op, op.nin if op.nin > 0 else 3
    return found


@pytest.mark.parametrize("kind", sorted(scalar_operations()))
def test_every_elementwise_operation_is_vectorised(kind):
    op, n_inputs = scalar_operations()[kind]
    points = {f"x{i}": np.random.default_rng(i).uniform(0.1, 0.9, (5, 2)) for i in range(n_inputs)}

    def build(*inputs):
        inputs = list(inputs)
        for i in range(n_inputs if kind in ("AND", "OR", "XOR", "Invert") else kind == "PolyGamma"):
            inputs[i] = (4 * inputs[i]).astype("int64")
        return pt.elemwise.Elemwise(op)(*inputs)

    assert not compared(build, points).looped


def normal_fit(log_likelihood):
    """Return exact draws of a ~ N(0, 1) given a likelihood, and the evidence."""
    grid = np.linspace(-7, 7, 28_001)
    mass = integrate.cumulative_trapezoid(
        np.exp(log_likelihood(grid)) * stats.norm.pdf(grid), grid, initial=0
    )
    draws = np.interp(np.random.default_rng(0).uniform(size=GRID), mass / mass[-1], grid)
    return fit_of(a=draws), np.log(mass[-1])


def test_an_operation_that_cannot_be_pickled():
    @wrap_py([pt.dscalar], [pt.dscalar])
    def twice(a):
        return np.asarray(2 * a)

    with pm.Model() as model:
        pm.Normal("y", twice(pm.Normal("a")), observed=0.5)
    fit, exact = normal_fit(lambda a: stats.norm.logpdf(0.5, 2 * a))
    assert exact == pytest.approx(-1.749, abs=1e-3)
    assert_evidence(az_evidence.compute(fit, model=model), exact, 0.01)


def test_a_model_with_a_branch_and_a_median():
    with pm.Model() as model:
        a = pm.Normal("a")
        mean = pytensor.ifelse(a > 0, 2 * a, a) + pt.median(pt.stack([a, -1.0, 1.0]))
        pm.Normal("y", mean, observed=0.5)
    fit, exact = normal_fit(
        lambda a: stats.norm.logpdf(0.5, np.where(a > 0, 2 * a, a) + np.clip(a, -1, 1))
    )
    assert_evidence(az_evidence.compute(fit, model=model), exact, 0.01)


def test_a_rule_that_is_wrong_everywhere_is_dropped(monkeypatch):
    monkeypatch.setitem(elementwise._FUNCTIONS, "Sigmoid", np.tanh)
    assert compared(lambda m, v, s: pt.sigmoid(v)).looped


def test_a_density_that_differs_from_pytensors_is_flagged(monkeypatch):
    def wrong_far_out(x):
        return np.where(np.arange(x.size).reshape(x.shape) > 20, 0.0, np.sin(x))

    monkeypatch.setitem(elementwise._FUNCTIONS, "Sin", wrong_far_out)
    with pm.Model() as model:
        pm.Normal("y", pt.sin(pm.Normal("a") + np.arange(50)), observed=np.zeros(50))
    fit = fit_of(a=np.random.default_rng(0).normal(size=GRID))
    assert "differs from PyTensor's" in read(fit, model).findings.problems[0]
