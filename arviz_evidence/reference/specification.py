"""The few choices that fix a reference density's form, and how to fit one from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from arviz_evidence.reference.clustering import GaussianMixture, smallest_component
from arviz_evidence.reference.flow.fitting import fit_by_likelihood, fit_to_values
from arviz_evidence.reference.flow.normalising_flow import Flow
from arviz_evidence.reference.flow.preconditioner import Variant
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.mixture import Mixture, choose


@dataclass(frozen=True)
class FlowSpec:
    """A variant for each flow, the components if several, and the rounds of added terms.

    `modes` are the separate modes, if there are several; a component belongs to one of them.
    """

    variant: Variant = "plain"
    clusters: GaussianMixture | None = None
    rounds: int = 0
    modes: GaussianMixture | None = None


@dataclass(frozen=True)
class MixtureFit:
    """A reference density being fitted: a flow for each component's share of the draws."""

    spec: FlowSpec
    parts: tuple[Training, ...]
    flows: tuple[Flow, ...]

    @cached_property
    def grown(self) -> "MixtureFit":
        """The fit with one more round of terms."""
        flows = tuple(fit_to_values(part, flow, grow=True) for part, flow in self._pairs())
        return MixtureFit(replace(self.spec, rounds=self.spec.rounds + 1), self.parts, flows)

    def mixture(self, count_errors: float = 3.0) -> Mixture:
        """Weigh the components by the density's values, since chains may weigh modes wrongly.

        Within a mode the draws' shares hold, and they limit the weights: by its values alone, a
        flow that spills over empty space would claim the mass of that space too. So a weight
        stays within `count_errors` standard errors of the component's share of its mode's draws.
        """
        mode = np.zeros(len(self.flows), dtype=np.intp)
        if len(self.flows) == 1:
            return Mixture(self.flows, np.zeros(1), mode)
        if (modes := self.spec.modes) is not None:
            shares = [np.exp(modes.log_shares(part.points)).sum(axis=1) for part in self.parts]
            mode = np.unique(np.argmax(shares, axis=1), return_inverse=True)[1]
        masses = np.array(
            [np.median(p.log_density - flow.locate(p.points)[1]) for p, flow in self._pairs()]
        )
        counts = np.array([part.n_effective for part in self.parts])
        for members in mode == np.unique(mode)[:, None]:
            per_draw = masses[members] - np.log(counts[members])
            typical = np.median(np.repeat(per_draw, counts[members].astype(int)))
            reach = count_errors / np.sqrt(counts[members])
            masses[members] += np.clip(per_draw, typical - reach, typical + reach) - per_draw
        return Mixture(self.flows, special.log_softmax(masses), mode)

    def misfit(self) -> float:
        """Return the variance of log(q/g) left on the training draws."""
        variances = [
            (part.log_density - flow.locate(part.points)[1]).var() for part, flow in self._pairs()
        ]
        return float(np.average(variances, weights=[len(part.chain) for part in self.parts]))

    def _pairs(self) -> list[tuple[Training, Flow]]:
        return list(zip(self.parts, self.flows, strict=True))


def fit_spec(
    training: Training,
    spec: FlowSpec,
    seed: int,
    if_distinct: bool = False,
    hopeless: float = np.inf,
) -> MixtureFit | None:
    """Fit a specification. Flows to which its variant offers nothing are plain.

    With `if_distinct`, return None rather than a fit whose flows are all plain for that reason. A
    single flow is given up if its misfit stays `hopeless`.
    """
    parts = _parts(training, spec.clusters, np.random.default_rng(seed))
    hopeless = hopeless if len(parts) == 1 else np.inf
    initial_fits = [fit_by_likelihood(part, spec.variant, hopeless) for part in parts]
    if if_distinct and not any(initial_fits):
        return None
    flows = []
    for part, initial in zip(parts, initial_fits, strict=True):
        flow = initial or fit_by_likelihood(part, "plain")
        assert flow is not None
        flows.append(fit_to_values(part, flow, grow=False))
    fitted = MixtureFit(replace(spec, rounds=0), parts, tuple(flows))
    for _ in range(spec.rounds):
        fitted = fitted.grown
    return fitted


def _parts(
    training: Training, clusters: GaussianMixture | None, rng: np.random.Generator
) -> tuple[Training, ...]:
    """Deal the draws to components, each of which is to fit its share of the density."""
    if clusters is None:
        return (training,)
    log_shares = clusters.log_shares(training.points)
    component = choose(log_shares, rng)
    parts = []
    for index, log_share in enumerate(log_shares):
        members = component == index
        if members.sum() >= smallest_component(len(training.points)):
            part = replace(training, log_density=training.log_density + log_share).subset(members)
            # The gradient is of the whole density, so it serves only an isolated component.
            parts.append(
                part if log_share[members].mean() > -1e-3 else replace(part, gradient=None)
            )
    return tuple(parts) or (training,)
