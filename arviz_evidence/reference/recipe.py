"""The few choices that fix a reference density's form, and how to fit one from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from arviz_evidence.reference.fitting import refine_flow, sketch_flow
from arviz_evidence.reference.flow import Flow
from arviz_evidence.reference.frame import Layout
from arviz_evidence.reference.mixture import Mixture, choose
from arviz_evidence.reference.partition import Partition, smallest_component
from arviz_evidence.reference.training import Training

# A component's weight stays within this many standard errors of its share of its mode's draws.
_COUNT_ERRORS = 3.0


@dataclass(frozen=True)
class Recipe:
    """A layout for each flow, the components if several, and the rounds of added terms.

    `modes` are the separate modes, if there are several; a component belongs to one of them.
    """

    layout: Layout = "plain"
    partition: Partition | None = None
    rounds: int = 0
    modes: Partition | None = None


@dataclass(frozen=True)
class Draft:
    """A reference density being fitted: a flow for each component's share of the draws."""

    recipe: Recipe
    parts: tuple[Training, ...]
    flows: tuple[Flow, ...]

    def grown(self) -> "Draft":
        """Add a round of terms."""
        flows = tuple(refine_flow(part, flow, grow=True) for part, flow in self._pairs())
        return Draft(replace(self.recipe, rounds=self.recipe.rounds + 1), self.parts, flows)

    def mixture(self) -> Mixture:
        """Weigh the components by the density's values, since chains may weigh modes wrongly.

        Within a mode the draws' shares hold, and they limit the weights: by its values alone, a
        flow that spills over empty space would claim the mass of that space too.
        """
        mode = np.zeros(len(self.flows), dtype=np.intp)
        if len(self.flows) == 1:
            return Mixture(self.flows, np.zeros(1), mode)
        if (modes := self.recipe.modes) is not None:
            shares = [np.exp(modes.log_shares(part.points)).sum(axis=1) for part in self.parts]
            mode = np.unique(np.argmax(shares, axis=1), return_inverse=True)[1]
        masses = np.array(
            [np.median(p.log_density - flow.forward(p.points)[1]) for p, flow in self._pairs()]
        )
        counts = np.array([part.n_effective for part in self.parts])
        for members in mode == np.unique(mode)[:, None]:
            per_draw = masses[members] - np.log(counts[members])
            typical = np.median(np.repeat(per_draw, counts[members].astype(int)))
            reach = _COUNT_ERRORS / np.sqrt(counts[members])
            masses[members] += np.clip(per_draw, typical - reach, typical + reach) - per_draw
        return Mixture(self.flows, special.log_softmax(masses), mode)

    def misfit(self) -> float:
        """Return the variance of log(q/g) left on the training draws."""
        variances = [
            (part.log_density - flow.forward(part.points)[1]).var() for part, flow in self._pairs()
        ]
        return float(np.average(variances, weights=[len(part.chain) for part in self.parts]))

    def _pairs(self) -> list[tuple[Training, Flow]]:
        return list(zip(self.parts, self.flows, strict=True))


def draft(training: Training, recipe: Recipe, seed: int, if_distinct: bool = False) -> Draft | None:
    """Fit a recipe. Flows to which its layout offers nothing are plain.

    With `if_distinct`, return None rather than a draft whose flows are all plain for that reason.
    """
    parts = _parts(training, recipe.partition, np.random.default_rng(seed))
    sketches = [sketch_flow(part, recipe.layout) for part in parts]
    if if_distinct and not any(sketches):
        return None
    flows = []
    for part, sketch in zip(parts, sketches, strict=True):
        flow = sketch or sketch_flow(part, "plain")
        assert flow is not None
        flows.append(refine_flow(part, flow, grow=False))
    fitted = Draft(replace(recipe, rounds=0), parts, tuple(flows))
    for _ in range(recipe.rounds):
        fitted = fitted.grown()
    return fitted


def _parts(
    training: Training, partition: Partition | None, rng: np.random.Generator
) -> tuple[Training, ...]:
    """Deal the draws to components, each of which is to fit its share of the density."""
    if partition is None:
        return (training,)
    log_shares = partition.log_shares(training.points)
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
