"""Compare PyMC's LKJ, CAR and ICAR densities with the exact ones, where those are simple.

PyMC's constants for these have changed between versions, so they are measured, not assumed.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import betaln

from arviz_evidence.common.layout import count, take
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.models.pymc.catalogue.roles import class_names
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph


def closed_form_log_masses(graph: ModelGraph, name: str) -> Array | None:
    """Return the log integral of a free or observed variable's density, at some of the draws."""
    rv = graph.model[name]
    base = graph.laws[name].base
    classes = class_names(base.owner.op)
    with building_graphs():
        if "CARRV" in classes:
            return _car(graph, base, _value_shape(graph, rv))
        if "ICARRV" in classes:
            return _icar(graph, base, _value_shape(graph, rv))
        if type(base.owner.op) is not type(rv.owner.op):
            # A wrapping lacks the transform under which the LKJ densities have these integrals.
            return None
        return _lkj_corr(graph, rv) if "LKJCorrRV" in classes else _lkj_cholesky_cov(graph, rv)


def log_lkj_integral(n: int, eta: Array) -> Array:
    """Integrate det(R)^(eta - 1) over the n x n correlation matrices R.

    The partial correlations of level k are independent, each a symmetric beta on (-1, 1).
    """
    levels = np.arange(1, n)
    shape = np.asarray(eta)[..., None] + (n - 1 - levels) / 2
    return np.sum((n - levels) * ((2 * shape - 1) * np.log(2) + betaln(shape, shape)), axis=-1)


def _at_probes(graph: ModelGraph, outputs: list[Any], n_probes: int = 8) -> list[Array]:
    rows = thinned(count(graph.draws), n_probes)
    return graph.function(graph.over_values(outputs))(take(graph.draws, rows))


def _value_shape(graph: ModelGraph, rv: Any) -> tuple[int, ...]:
    if rv.name in graph.values:
        return graph.values[rv.name].type.shape
    return _at_probes(graph, [rv])[0].shape[1:]


def _lkj_corr(graph: ModelGraph, rv: Any) -> Array:
    """Probe at the identity, which is zeros in PyMC 5 and a Cholesky factor in PyMC 6."""
    n, eta = rv.owner.op.dist_params(rv.owner)
    shape = _value_shape(graph, rv)
    is_factor = rv.owner.op.ndim_supp == 2
    identity = np.broadcast_to(np.eye(shape[-1]), shape) if is_factor else np.zeros(shape)
    stated, n, eta = _at_probes(graph, [pm.logp(rv, identity), n, eta])
    eta = eta.reshape(eta.shape + (1,) * (stated.ndim - eta.ndim))
    excess = stated + log_lkj_integral(int(n.flat[0]), eta)
    return excess.reshape(len(excess), -1).sum(axis=1)


def _lkj_cholesky_cov(graph: ModelGraph, rv: Any) -> Array:
    """Probe at a diagonal factor. The prior of the scales counts only where they are positive."""
    _, _, eta, scale_prior = rv.owner.inputs
    (size,) = _value_shape(graph, rv)
    n = int(np.sqrt(2 * size))
    rows, columns = np.tril_indices(n)
    scales = pt.sqrt(pt.dot(np.eye(n)[:, rows], rv**2))
    diagonal = pt.switch(rows == columns, scales[rows], 0)
    stated = (
        pm.logp(rv, diagonal, warn_rvs=False) - pm.logp(scale_prior, scales, warn_rvs=False).sum()
    )
    # Row i of the factor is i correlations times its scale, and a remainder.
    stated += pt.dot(np.arange(n), pt.log(scales))
    try:
        stated += pt.log1mexp(pm.logcdf(scale_prior, np.zeros(n), warn_rvs=False)).sum()
    except NotImplementedError:
        negative = pm.logp(scale_prior, -scales, warn_rvs=False)
        stated += pt.switch(pt.any(negative > -np.inf), np.nan, 0)
    stated, eta = _at_probes(graph, [stated, eta])
    return stated.ravel() + log_lkj_integral(n, eta.ravel())


def _car(graph: ModelGraph, rv: Any, shape: tuple[int, ...]) -> Array:
    """Probe at the mean of the normal with precision tau (D - alpha W)."""
    mean, neighbours, alpha, tau, _ = rv.owner.op.dist_params(rv.owner)
    centre = pt.broadcast_to(mean, shape)
    stated = pm.logp(rv, centre, warn_rvs=False).sum()
    stated, alpha, tau = _at_probes(graph, [stated, alpha, tau])
    matrix = neighbours.eval(mode="FAST_COMPILE")
    matrix = np.squeeze(matrix.toarray() if sparse.issparse(matrix) else matrix)
    exact = [
        np.linalg.slogdet(t * (np.diag(matrix.sum(axis=0)) - a * matrix) / (2 * np.pi))[1] / 2
        for a, t in zip(alpha.ravel(), tau.ravel(), strict=True)
    ]
    return stated - np.prod(shape[:-1]) * np.array(exact)


def _icar(graph: ModelGraph, rv: Any, shape: tuple[int, ...]) -> Array:
    """Probe at zero. The soft constraint on the sum makes a connected graph's density a normal.

    Its precision is the graph's Laplacian over sigma squared, plus that of the sum.
    """
    neighbours, sigma, sum_spread = rv.owner.op.dist_params(rv.owner)
    stated = pm.logp(rv, pt.zeros(shape), warn_rvs=False).sum()
    stated, sigma, sum_spread = _at_probes(graph, [stated, sigma, sum_spread])
    links = np.tril(np.squeeze(neighbours.eval(mode="FAST_COMPILE")), -1) == 1
    n = len(links)
    if shape != (n,) or csgraph.connected_components(links, directed=False)[0] > 1:
        return np.full(1, np.inf)
    laplacian = csgraph.laplacian((links + links.T).astype(float))
    # By Kirchhoff's theorem, this is the product of the eigenvalues that are not zero.
    log_product = np.log(n) + np.linalg.slogdet(laplacian[1:, 1:])[1]
    log_determinant = log_product - 2 * (n - 1) * np.log(sigma) - np.log(n * sum_spread**2)
    return stated + (n * np.log(2 * np.pi) - log_determinant.ravel()) / 2
