"""Causes and remedies in the words of the library that made a fit.

A remedy that several checks share is one whole sentence, so that a diagnosis gives it once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from arviz_evidence.inputs.fit import Fit

_PYMC_CALLS = {
    "log_likelihood": "pm.compute_log_likelihood(idata)",
    "log_prior": "pm.stats.compute_log_prior(idata)",
}
_AS_THEY_ARE = (
    "Once the stored densities hold every term and constant, pass them to compute_from_arrays, "
    "which takes them as they are."
)
_BY_NAME = "name a stored log(prior x likelihood), as in log_posterior='lp' (--log-posterior)"
_MARGINALISE = "Sum them out of the likelihood and sample again."


@dataclass(frozen=True)
class Wording:
    """One library's words.

    Attributes
    ----------
    added_term
        Its name for a term that belongs to no variable.
    order
        Its way of keeping elements in order.
    log_likelihood, log_prior
        How to store each group: the end of a sentence that begins "Add it".
    settle
        The remedy for whatever stored densities cannot settle.
    discrete
        The remedy for discrete parameters.
    is_pymc
        Whether the model is PyMC's.
    """

    added_term: str
    order: str
    log_likelihood: str
    log_prior: str
    settle: str = _AS_THEY_ARE
    discrete: str = _MARGINALISE
    is_pymc: bool = False

    def how_to_store(self, group: str) -> str:
        """Return `log_likelihood` or `log_prior`."""
        return self.log_prior if group == "log_prior" else self.log_likelihood

    def add_groups(self, groups: Sequence[str]) -> str:
        """Say how to supply the groups that a fit lacks."""
        lines = "".join(f"\n        {_PYMC_CALLS[name]}" for name in groups)
        in_pymc = (
            f"In PyMC, add what is missing with\n\n    with model:{lines}\n\n"
            "or pass model=model, which needs no groups."
        )
        if self.is_pymc:
            return in_pymc
        if self is UNKNOWN:
            return f"{in_pymc} With another sampler, {_BY_NAME}, or pass log_density_fn=."
        steps = " ".join(f"Add {name} {self.how_to_store(name)}." for name in groups)
        if self is STAN:
            return (
                f"{steps} Then name them, as in log_prior='lprior' and log_likelihood='log_lik' "
                "(--log-prior, --log-likelihood); lp__ will not serve. Or pass log_density_fn=."
            )
        if self is NUMPYRO:
            return f"{steps} Or pass model=, which needs no groups."
        return f"{steps} Or {_BY_NAME}, or pass log_density_fn=, which needs no groups."


PYMC = Wording(
    "a Potential",
    "the ordered transform",
    f"with {_PYMC_CALLS['log_likelihood']}",
    f"with {_PYMC_CALLS['log_prior']}",
    settle="Pass model=.",
    discrete="Pass model=, which sums over them.",
    is_pymc=True,
)
STAN = Wording(
    "a target += statement",
    "an ordered type",
    "from _lpdf and _lpmf calls in generated quantities",
    "from _lpdf calls in generated quantities",
)
NUMPYRO = Wording(
    "a numpyro.factor",
    "an ordered constraint",
    "with az.from_numpyro(mcmc, log_likelihood=True)",
    "from the log_prob of each latent site's distribution",
    settle="Pass model=, as in functools.partial(model, x, y).",
)
OTHER = Wording(
    "an added term",
    "a constraint",
    "as the normalised log density of the data at each draw",
    "as the normalised log density of the parameters at each draw",
)
# A fit that names no library may be PyMC's.
UNKNOWN = Wording(
    "a Potential",
    OTHER.order,
    OTHER.log_likelihood,
    OTHER.log_prior,
    discrete=f"{_MARGINALISE.removesuffix('.')}, or for a PyMC fit pass model=.",
)


def wording_for(fit: Fit) -> Wording:
    """Choose the words for a fit."""
    if fit.is_pymc:
        return PYMC
    if fit.is_stan:
        return STAN
    return {"numpyro": NUMPYRO, "": UNKNOWN}.get(fit.library, OTHER)
