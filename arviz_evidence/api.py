"""The two ways in: from a fit, and from arrays."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from arviz_evidence.common.parallel import showing_progress
from arviz_evidence.common.process_state import for_one_call
from arviz_evidence.errors import EvidenceWarning
from arviz_evidence.findings import without_verdict
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import UserModel
from arviz_evidence.opening import open_fit
from arviz_evidence.options import DEFAULT_SEED, make_options
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.results.reading import methods_of


def compute(
    data: Container | None,
    *,
    model: UserModel | None = None,
    fitted: UserModel | None = None,
    method: str | Sequence[str] | None = None,
    var_names: str | Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    ci_prob: float | None = None,
    n_resamples: int | None = None,
    random_seed: int | np.random.Generator | None = DEFAULT_SEED,
    progressbar: bool = True,
    log_posterior: str | None = None,
    log_likelihood: str | Sequence[str] | None = None,
    log_prior: str | Sequence[str] | None = None,
    weights: str | ArrayLike | None = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    prior_potentials: str | Sequence[str] | None = None,
    allow_improper: bool = False,
    search: bool | Literal["auto"] = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Estimate a model's log evidence (marginal likelihood) from its posterior draws.

    Parameters
    ----------
    data : DataTree, InferenceData or None
        The fit, or what `read_chains` returns. Without a model it needs the groups `posterior`,
        `log_likelihood` and `log_prior`, or stored densities by name. It is never changed. None
        is for a model without free variables, whose evidence is exact.
    model : pymc.Model, bambi.Model or callable, optional
        The model that was sampled; inside a ``with model:`` block, that one. A NumPyro model has
        its arguments bound, as in ``functools.partial(model, x, y)``. With a model only the
        posterior is needed, constants are checked, and `bridge` runs too.
    fitted : pymc.Model, bambi.Model or callable, optional
        The model that was sampled, if `model` is another one of the same data: with other priors,
        another likelihood, or variables more or fewer. The result is then the evidence of `model`.
    method : str or list of str, optional
        Any of ``nla``, ``vta``, ``bridge``, ``annealed_bridge``, ``laplace``, ``harmonic_mean``,
        ``nla_classic`` and ``vta_classic``. By default all but the last two: `bridge` if there is
        a density, and `annealed_bridge` only if `bridge` is unreliable or misses `target_mcse`,
        or the draws are faulty.
    var_names : str or list of str, optional
        The free variables, if they are not those of `log_prior`.
    bounds : dict, optional
        ``{name: (lower, upper)}`` for bounded variables, with None for an open end. Not needed
        with a model.
    ci_prob : float, optional
        The interval's probability; by default ``arviz.rcParams["stats.ci_prob"]``.
    n_resamples : int, default 128
        Resamples behind the errors of the classic methods and the baselines. 0 skips them.
    random_seed : int, Generator or None, default 0
        Fixed by default, so that two calls agree. None takes a fresh seed.
    progressbar : bool, default True
        Show a bar during long work.
    log_posterior : str, optional
        The stored variable that holds log(prior x likelihood) with every constant, such as
        emcee's ``"lp"``. It is taken as it is. Stan's, PyMC's and NumPyro's own are refused.
    log_likelihood, log_prior : str or list of str, optional
        Stored variables to use in place of those groups, such as ``"log_lik"`` and ``"lprior"``.
    weights : str or array_like, optional
        A stored variable, or (chain, draw) values; as for `compute_from_arrays`.
    log_density_fn : callable, optional
        log(prior x likelihood) with every constant, for fits that have no model.
    prior_potentials : str or list of str, optional
        The model's Potentials that belong to the prior. The rest count as likelihood.
    allow_improper : bool, default False
        Accept priors with an arbitrary constant. The result then means something only against
        models that share those priors.
    search : "auto", True or False, default "auto"
        How to look for modes that the chains missed, which takes a model, or `log_density_fn` with
        finite bounds. "auto" climbs from draws of the prior, and runs a tempered population if
        the landscape is rugged. True always runs the population, and False looks for nothing.
    **settings
        target_mcse : float, default 0.03
            The error at which work stops. A smaller one buys more work.
        max_evaluations : int
            The budget of density and gradient evaluations, besides one at each draw. By default
            annealing may take what sampling cost, and at least about a minute's work; and a search
            that keeps finding modes, a few minutes' work.
        n_evaluations : int
            Density evaluations for `bridge`. By default as many as are worth their cost.
        executor : concurrent.futures.Executor or dask.distributed.Client
            Runs folds, resamples, density evaluations and the annealing. Results equal the serial
            ones.
        threshold : float, default 0.05
            The gap h* in L_max / L at which `nla_classic` cuts the tail.
        measure : {"step", "erf"}, default "step"
            The measure M(Y) of `nla_classic`.
        cell_size : int, default 32
            The most draws in a box of the classic methods.
        quantile : float, default 0.5
            The quantile that stands for a box in the classic methods.

    Returns
    -------
    xarray.Dataset
        On the dimension `method`: `log_evidence`, `mcse`, `bias_allowance` (the part of `mcse`
        that is no Monte Carlo error), `ci_lower`, `ci_upper`, `reliable`, `diagnosis` and numeric
        diagnostics. Report ``best(result)``.

    Raises
    ------
    EvidenceError
        If the input cannot give an evidence.

    Warns
    -----
    EvidenceWarning
        If the best estimate is not reliable.

    References
    ----------
    Weinberg, M. D. Computing the Bayes factor from a Markov chain Monte Carlo simulation of
    the posterior distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> import arviz_evidence as az_evidence
    >>> with pm.Model() as model:
    ...     _ = pm.Binomial("heads", 100, pm.Beta("bias", 1, 1), observed=64)
    ...     idata = pm.sample(cores=1, progressbar=False)
    >>> result = az_evidence.compute(idata, model=model)
    >>> print(f"{az_evidence.best(result).log_evidence:.1f}")  # -log(101)
    -4.6
    """
    with open_fit(
        data,
        model=model,
        fitted=fitted,
        method=method,
        var_names=var_names,
        bounds=bounds,
        ci_prob=ci_prob,
        n_resamples=n_resamples,
        random_seed=random_seed,
        progressbar=progressbar,
        log_posterior=log_posterior,
        log_likelihood=log_likelihood,
        log_prior=log_prior,
        weights=weights,
        log_density_fn=log_density_fn,
        prior_potentials=prior_potentials,
        allow_improper=allow_improper,
        search=search,
        **settings,
    ) as opened:
        return _warned(opened.estimate())


def compute_from_arrays(
    draws: ArrayLike | Mapping[str, ArrayLike] | Sequence[Any],
    *,
    log_posterior: ArrayLike | None = None,
    log_likelihood: ArrayLike | None = None,
    log_prior: ArrayLike | None = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    weights: ArrayLike | None = None,
    method: str | Sequence[str] | None = None,
    var_names: Sequence[str] | None = None,
    bounds: Any = None,
    ci_prob: float | None = None,
    n_resamples: int | None = None,
    random_seed: int | np.random.Generator | None = DEFAULT_SEED,
    progressbar: bool = True,
    search: bool | Literal["auto"] = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Estimate the log evidence from the arrays of any sampler.

    Give `log_posterior`, or `log_likelihood` and `log_prior`, or `log_density_fn`.

    Parameters
    ----------
    draws : array_like, dict, DataFrame or list of chains
        Shape (chain, draw, parameter) or (draw, parameter); a dict of variables, each
        (chain, draw, ...) or (draw, ...); a table with a row for each draw; or a list of chains
        of any lengths. Draws from MCMC are in the order sampled.
    log_posterior : array_like or str, optional
        log(prior x likelihood) at each draw, with every constant; or its key or column.
    log_likelihood, log_prior : array_like or str, optional
        Its two parts. `harmonic_mean` and `nla_classic` need them apart.
    log_density_fn : callable, optional
        `log_posterior` as a function of one point, or of an (n, parameter) batch. It adds
        `bridge`.
    weights : array_like or str, optional
        Each draw's multiplicity or importance weight, on any scale. The log densities are those
        of the posterior that the weighted draws follow.
    var_names : list of str, optional
        A name for each parameter of an array; the parameters among a dict's or a table's.
    bounds : dict or list, optional
        ``(lower, upper)`` by name or position, or one pair for each parameter.
    method, ci_prob, n_resamples, random_seed, progressbar, search, **settings
        As for `compute`.

    Returns
    -------
    xarray.Dataset
        As for `compute`.

    Examples
    --------
    >>> import numpy as np
    >>> import arviz_evidence as az_evidence
    >>> draws = np.random.default_rng(1).normal(size=(4, 1000, 2))
    >>> result = az_evidence.compute_from_arrays(draws, log_posterior=-(draws**2).sum(-1) / 2)
    >>> print(f"{az_evidence.best(result).log_evidence:.1f}")  # log(2 pi)
    1.8
    """
    options = make_options(method, ci_prob, n_resamples, random_seed, search=search, **settings)
    with showing_progress(progressbar), for_one_call():
        sample = sample_from_arrays(
            draws,
            log_posterior=log_posterior,
            log_likelihood=log_likelihood,
            log_prior=log_prior,
            log_density_fn=log_density_fn,
            weights=weights,
            var_names=var_names,
            bounds=bounds,
        )
        return _warned(evaluate(sample, options))


def _warned(result: xr.Dataset) -> xr.Dataset:
    row = methods_of(result).index(result.best_method)
    if not result.reliable.values[row]:
        causes = without_verdict(result.diagnosis.values[row])
        warnings.warn(
            f"The evidence by {result.best_method} is not reliable. {causes}",
            EvidenceWarning,
            stacklevel=3,
        )
    return result
