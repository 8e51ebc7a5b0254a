"""The Bayes factor of a hypothesis at each scale of the prior.

A null that fixes every stretched variable has the same evidence at every scale, so it is integrated
once. Any other hypothesis is tested anew: on the stretched model, or without a model by reweighting
the draws that lie in its region.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.counting import share_of_draws
from arviz_evidence.hypotheses.fitted_model import FittedModel
from arviz_evidence.hypotheses.restriction import Region
from arviz_evidence.hypotheses.statements import comparisons_in, names_in
from arviz_evidence.hypotheses.study import Study
from arviz_evidence.hypotheses.with_model import factor_by_model
from arviz_evidence.integration.measured import Measured, mean_weight, unmeasured
from arviz_evidence.sensitivity.stops import Stop
from arviz_evidence.sensitivity.stored_stretching import StoredStretcher
from arviz_evidence.sensitivity.stretching import Stretcher, Visit


class TestedCurve:
    """One hypothesis of a study. Each method returns its log Bayes factor with the whole error."""

    def __init__(self, study: Study, text: str) -> None:
        self._study = study
        self._text = text
        self._statement = study.statements[text]
        self._as_fitted = study.factor(text)

    @property
    def tested(self) -> list[str]:
        """The free variables that the hypothesis is about."""
        names = names_in(self._statement)
        if self._study.fitted is None:
            return names
        model = self._study.fitted.model
        sources = [{name} if name in model.free else model.sources(name) for name in names]
        return [name for name in model.free if name in set().union(*sources)]

    def is_unmoved_by(self, stretched: Sequence[str]) -> bool:
        """Tell whether it sets every element of some variables to a value."""
        if all(each.is_inequality for each in comparisons_in(self._statement)):
            return False
        fitted = self._study.fitted
        ticks = self._study.stored.ticks if fitted is None else fitted.model.ticks
        equalities = Region.of_reals(self._statement).equalities
        fixed = [equalities.lone_element(row) for row in range(len(equalities))]
        names = [element.name for element in fixed if element is not None]
        is_own = fitted is None or all(fitted.model.sources(name) == {name} for name in stretched)
        return is_own and all(names.count(n) == prod(map(len, ticks[n])) for n in stretched)

    def beside(self, stop: Stop) -> Measured:
        """Divide the hypothesis's evidence under the fitted prior by that of a stop."""
        factor = self._as_fitted
        error = stop.shift_error if factor.is_relative else stop.own_error
        return factor.measured.over(Measured(stop.log_shift, error))

    def by_model(self, stretcher: Stretcher, visit: Visit, is_searched: bool) -> Measured:
        """Test it on a stretched model."""
        fitted = self._study.fitted
        assert fitted is not None
        stop = visit.stop
        evidence = replace(
            fitted.evidence,
            log_evidence=fitted.evidence.log_evidence + stop.log_shift,
            own_error=stop.own_error,
            has_sound_draws=False,
            has_modes=visit.has_modes,
            lacks_modes=visit.has_modes,
        )
        options = fitted.options if is_searched else replace(fitted.options, search=False)
        stretched = FittedModel(stretcher.posterior_at(visit), evidence, options)
        try:
            factor = factor_by_model(stretched, self._statement, options.rng(self._text))
        except EvidenceError as error:
            return unmeasured(str(error), flag="no_bayes_factor")
        return factor.measured.over(Measured(0.0, 0.0 if factor.is_relative else stop.own_error))

    def by_draws(
        self, stretcher: StoredStretcher, stretched: Sequence[str], scale: float
    ) -> Measured:
        """Divide a region's share of the reweighted draws by its share of the stretched prior."""
        region = Region.of_reals(self._statement)
        if len(region.equalities) or not all(map(stretcher.elements, region.names)):
            raise EvidenceError(
                f"Hypothesis {self._text!r}: without the model, a curve can be found only for a "
                "region of variables with common priors, or for a null that sets every stretched "
                "element. Pass model=."
            )
        drawn = stretcher.simulate(region.names, stretched, scale, self._study.options.rng("prior"))
        prior = mean_weight(np.where(region.test(drawn), 0.0, -np.inf), "Pass model=.")
        log_weights = stretcher.log_weights(stretched, scale)
        return self._reweighted_share(region, log_weights).over(prior)

    def _reweighted_share(self, region: Region, log_weights: Array) -> Measured:
        values = self._study.stored.values(region.names)
        inside = region.test(values).reshape(log_weights.shape)
        forms = region.forms(values).reshape(*inside.shape, -1)
        counted = share_of_draws(inside, forms, "posterior", "Pass model=.")
        if not counted.is_reliable:
            return counted
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.mean()
        share = float(np.mean(weights * inside))
        if not share:
            return unmeasured("No draw inside the region lies within this prior. Pass model=.")
        variance = variance_of_mean(weights * (inside - share)) + (weights.max() / inside.size) ** 2
        return Measured(float(np.log(share)), float(np.sqrt(variance)) / share)
