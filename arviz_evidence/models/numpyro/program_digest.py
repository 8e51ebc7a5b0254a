"""Hash what a NumPyro model computes: the program that JAX would compile, with its constants.

A function's data may be anywhere, in arguments, closures or globals. In the program they are all
written out.
"""

import hashlib
from typing import Any

import jax
from numpyro import handlers
from numpyro.infer import init_to_uniform

from arviz_evidence.models import UserModel
from arviz_evidence.models.numpyro.fresh_arrays import with_fresh_arrays
from arviz_evidence.models.numpyro.program import Site


def program_digest(model: UserModel) -> bytes | None:
    """Return None for a model that calls back into Python, or that needs draws to be traced."""

    def every_site(key: Any) -> dict[str, Any]:
        seeded = handlers.seed(with_fresh_arrays(model), key)
        trace = handlers.trace(handlers.substitute(seeded, substitute_fn=_start)).get_trace()
        return {f"{name} {_role(site)}": _outputs(site) for name, site in trace.items()}

    try:
        lowered = jax.jit(every_site).lower(jax.random.PRNGKey(0))
    except Exception:  # The user's function may raise anything, which the adapter reports.
        return None
    text = f"{lowered.out_tree} {lowered.as_text()}"
    return None if "callback" in text else hashlib.sha256(text.encode()).digest()


def _start(site: Site) -> Any:
    is_continuous = site["type"] == "sample" and not site["fn"].support.is_discrete
    return init_to_uniform(site) if is_continuous else None


def _role(site: Site) -> str:
    return "observed" if site.get("is_observed") else site["type"]


def _outputs(site: Site) -> Any:
    if site["type"] != "sample":
        return site["value"]
    return site["value"], site["fn"].log_prob(site["value"]), site["scale"]
