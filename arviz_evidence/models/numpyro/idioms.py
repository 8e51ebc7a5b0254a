"""Sites that NumPyro's own idioms leave without a prior, and the term that stands in for each.

- Missing data are sampled with their density masked, and then written into an observed value. That
  observed site holds their density.
- `obs_mask=` samples every element again, and masks those that were observed. Nothing depends on
  those elements, so any proper density over them leaves the evidence as it is.
- `CircularReparam` samples an angle on the whole line, with its density as a factor. One turn of it
  has the angle's own prior.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models.model import Kind
from arviz_evidence.models.numpyro.program import Program
from arviz_evidence.models.numpyro.site_kinds import kind_of, mask_of


@dataclass(frozen=True)
class Idioms:
    """Each by the name of the latent site.

    Attributes
    ----------
    imputed
        The observed site into which it is written.
    idle
        Which of its elements were in fact observed.
    angles
        The factor that holds its density.
    """

    imputed: dict[str, str]
    idle: dict[str, Array]
    angles: dict[str, str]


def find_idioms(program: Program) -> Idioms:
    """Find the sites of each idiom."""
    idioms = Idioms({}, {}, {})
    for name in program.latent:
        site = program.sites[name]
        stem, _, suffix = name.rpartition("_")
        mask = mask_of(site["fn"])
        if suffix == "unwrapped" and f"{stem}_factor" in program.terms:
            idioms.angles[name] = f"{stem}_factor"
        elif suffix == "unobserved" and f"{stem}_observed" in program.terms:
            by_event = np.reshape(mask, np.shape(mask) + (1,) * site["fn"].event_dim)
            idioms.idle[name] = ~np.broadcast_to(by_event, np.shape(site["value"]))
        elif not mask.any() or kind_of(site["fn"]) is Kind.FLAT:
            hosts = [other for other in program.terms if _is_written_into(program, name, other)]
            if len(hosts) == 1:
                idioms.imputed[name] = hosts[0]
    return idioms


def _is_written_into(program: Program, name: str, host: str) -> bool:
    """Tell whether each element of a site is exactly one element of an observed site's value."""
    if host in program.latent or program.sources[host].intersection(program.latent) != {name}:
        return False
    own = np.ravel(program.sites[name]["value"])
    whole = np.ravel(program.sites[host]["value"])
    # A value that is the site and nothing else has no data in it, and is a prior written apart.
    return own.size < whole.size and bool(np.all((own[:, None] == whole).sum(axis=1) == 1))
