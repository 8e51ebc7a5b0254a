"""Open a fit: the one way in for every public function that takes one.

The user's arguments are split into how to read the fit and how to estimate. The fit is then read
once, with its model if there is one and otherwise from its stored groups, when it is first needed.
What an earlier call built for the same fit and model is `kept`, and used again.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.parallel import showing_progress
from arviz_evidence.common.process_state import for_one_call
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.inputs.fit import Container, Fit, read_fit
from arviz_evidence.inputs.groups import sample_from_groups
from arviz_evidence.kept import Work, work_on
from arviz_evidence.models import UserModel
from arviz_evidence.models.libraries import model_in_context
from arviz_evidence.options import Options, make_options, name_list
from arviz_evidence.pipeline.run import evaluate_with_draws
from arviz_evidence.posteriors.other_model import read_other_posterior
from arviz_evidence.posteriors.posterior import Posterior, read_posterior
from arviz_evidence.posteriors.weighted_fits import equally_weighted
from arviz_evidence.results.reading import as_result
from arviz_evidence.sample import Sample


@dataclass(frozen=True)
class Reading:
    """How to read a fit; `compute` documents each part."""

    model: UserModel | None = None
    fitted: UserModel | None = None
    var_names: str | Sequence[str] | None = None
    bounds: Mapping[str, Any] | None = None
    log_posterior: str | None = None
    log_likelihood: str | Sequence[str] | None = None
    log_prior: str | Sequence[str] | None = None
    weights: Any = None
    log_density_fn: Callable[[Any], Any] | None = None
    prior_potentials: str | Sequence[str] | None = None
    allow_improper: bool = False

    @property
    def densities(self) -> dict[str, Any]:
        """The arguments that give the density in place of a model."""
        names = ("log_posterior", "log_likelihood", "log_prior", "log_density_fn")
        return {name: getattr(self, name) for name in names}

    def with_model_in_context(self) -> "Reading":
        """Take the model of an enclosing block, unless the density is given in another way."""
        given = [self.model, self.weights, *self.densities.values()]
        if any(each is not None for each in given):
            return self
        return replace(self, model=model_in_context())

    def check(self) -> None:
        """Refuse arguments that do not go together."""
        if self.model is None:
            if self.fitted is not None:
                raise EvidenceError(
                    "fitted= names the model that was sampled. Pass the other one as model=."
                )
            if self.prior_potentials:
                raise EvidenceError(
                    "prior_potentials= names a model's Potentials. Pass model= too."
                )
            return
        given = self.densities | {"bounds": self.bounds or None}
        if extra := [f"{name}=" for name, value in given.items() if value is not None]:
            raise EvidenceError(
                f"The model gives the density and its bounds. Leave out {name_some(extra)}."
            )


# The arguments that say how to read a fit, and those that say how to estimate.
READING = tuple(field.name for field in fields(Reading))
SETTINGS = tuple(f.name for f in fields(Options) if f.name not in ("methods", "spent"))


class OpenFit:
    """A fit, and what has been made of it so far."""

    def __init__(self, data: Container | None, reading: Reading, options: Options) -> None:
        reading.check()
        if data is None and reading.model is None:
            raise EvidenceError(
                "There is no fit. Pass one, or for a model without free variables pass model=."
            )
        self.data = data
        self.reading = reading
        self.options = options

    @property
    def fit(self) -> Fit:
        """The fit's groups, with any weights turned into repeated draws."""
        return self._weighted[0]

    @property
    def findings_of_weights(self) -> Findings:
        """What the user should know of the weights, if there are any."""
        return self._weighted[1]

    @property
    def posterior(self) -> Posterior | None:
        """The fit as read with its model; None if there is no model."""
        if self.reading.model is not None and self._work.posterior is None:
            self._work.posterior = self._read_with_model()
        return self._work.posterior

    @cached_property
    def sample(self) -> Sample:
        """What the estimators get."""
        if self.posterior is not None:
            return self.posterior.sample.with_findings(self.findings_of_weights)
        reading = self.reading
        return sample_from_groups(
            self.data,
            var_names=name_list("var_names", reading.var_names),
            bounds=reading.bounds,
            allow_improper=reading.allow_improper,
            weights=reading.weights,
            **reading.densities,
        )

    @property
    def searched(self) -> Sample | None:
        """The sample as the search for modes left it; None until the evidence is estimated."""
        return self._work.searched

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """A few numbers by which a result can later be known to be this fit's, and this model's."""
        if self.data is None:
            return {}
        posterior = read_fit(self.data).posterior
        drawn = [x for x in posterior.data_vars.values() if "draw" in x.dims and x.size]
        numeric = [variable for variable in drawn if variable.dtype.kind in "fiub"]
        found = {"last_draws": {str(x.name): _at_the_last_draw(x) for x in numeric[:8]}}
        if self.posterior is None:
            return found
        model = self.posterior.model
        return found | {
            "log_density": self.posterior.signature,
            "prior": [*model.prior_factors, *sorted(model.improper)],
        }

    def estimate(self) -> xr.Dataset:
        """Run the estimators, and return a result that is the caller's to change."""
        result, self._work.searched = evaluate_with_draws(self.sample, self.options)
        self._work.result = result.assign_attrs(provenance=json.dumps(self.provenance))
        return self._work.result.copy(deep=True)

    def result(self, given: object = None) -> xr.Dataset:
        """Return the evidence as last estimated, if it was; or the `given` one, if it is this."""
        if given is None:
            return self.estimate() if self._work.result is None else self._work.result
        result = as_result(given)
        if result is None or not self._has_made(result):
            raise EvidenceError(
                "result= takes the result of compute for this same fit, with the same model, "
                "prior_potentials and allow_improper."
            )
        return result

    @cached_property
    def _work(self) -> Work:
        """What earlier calls have made of this fit and this model, under these settings."""
        reading = self.reading
        is_plain = reading.fitted is None and reading.weights is None
        if self.data is None or reading.model is None or not is_plain:
            return Work()
        settings = (
            repr((reading.var_names, reading.prior_potentials, reading.allow_improper)),
            replace(self.options, executor=None),
        )
        return work_on(self.data, self.fit, reading.model, settings)

    def _read_with_model(self) -> Posterior:
        reading = self.reading
        read: Callable[..., Posterior] = read_posterior
        if reading.fitted is not None:
            read = partial(read_other_posterior, reading.fitted)
        with np.errstate(all="ignore"):
            return read(
                self.fit,
                reading.model,
                self.options,
                name_list("var_names", reading.var_names),
                name_list("prior_potentials", reading.prior_potentials),
                reading.allow_improper,
            )

    def _has_made(self, result: xr.Dataset) -> bool:
        fingerprints = {result.attrs.get("data_fingerprint", ""), self.fit.data_fingerprint}
        if len(fingerprints - {""}) > 1:
            return False
        theirs = json.loads(result.attrs.get("provenance", "{}"))
        ours = self.provenance
        if not theirs:
            # Results of the earlier formats say only how large the sample was.
            size = (result.attrs["n_draws"], result.attrs["n_parameters"])
            return self.posterior is None or size == (self.sample.n_given, self.sample.n_parameters)
        shared = ours["last_draws"].keys() & theirs["last_draws"].keys()
        pairs = [(ours["last_draws"][name], theirs["last_draws"][name]) for name in shared]
        if self.posterior is not None:
            if ours["prior"] != theirs.get("prior"):
                return False
            pairs.append((ours["log_density"], theirs["log_density"]))
        return bool(shared) and all(np.isclose(*pair, rtol=1e-6, equal_nan=True) for pair in pairs)

    @cached_property
    def _weighted(self) -> tuple[Fit, Findings]:
        if self.data is None:
            return Fit.without_draws(), Findings()
        return equally_weighted(read_fit(self.data), self.reading.weights)


@contextmanager
def open_fit(
    data: Container | None, progressbar: bool = True, **arguments: Any
) -> Iterator[OpenFit]:
    """Open a fit with any of the arguments of `compute`, for work inside the block."""
    options = make_options(**{name: x for name, x in arguments.items() if name not in READING})
    reading = Reading(**{name: x for name, x in arguments.items() if name in READING})
    with showing_progress(progressbar), for_one_call():
        yield OpenFit(data, reading.with_model_in_context(), options)


def _at_the_last_draw(variable: xr.DataArray) -> float:
    """Sum the sizes of a variable's elements, which does not depend on their order."""
    last = variable.isel(chain=-1, draw=-1, missing_dims="ignore")
    return float(np.abs(last.values.astype(float)).sum())
