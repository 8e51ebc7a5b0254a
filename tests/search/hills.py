"""Mixtures of normals in a box, whose evidence is their total weight."""

import json
from dataclasses import dataclass

import numpy as np
from scipy import special

import arviz_evidence as az_evidence
from tests.targets import quietly


@dataclass(frozen=True)
class Hills:
    """(hill, column) centres, and a weight and a width for each hill."""

    centres: np.ndarray
    weights: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, centres, weights, widths):
        return cls(np.array(centres, float), np.array(weights, float), np.array(widths, float))

    @property
    def exact(self):
        return np.log(self.weights.sum())

    def __call__(self, x):
        d = self.centres.shape[1]
        squares = ((x[:, None] - self.centres) ** 2).sum(axis=-1) / self.widths**2
        scales = np.log(self.weights) - d * np.log(np.sqrt(2 * np.pi) * self.widths)
        return special.logsumexp(scales - squares / 2, axis=1)

    def draws(self, hills):
        """Return a chain of exact draws from each of these hills."""
        hills = list(hills)
        scores = np.random.default_rng(0).normal(size=(len(hills), 1000, self.centres.shape[1]))
        return self.centres[hills, None] + self.widths[hills, None, None] * scores

    def result(self, hills=(0, 0, 0, 0), function=None, **options):
        bounds = [(-20, 20)] * self.centres.shape[1]
        options = {"log_density_fn": function or self, "bounds": bounds} | options
        return quietly(az_evidence.compute_from_arrays, self.draws(hills), **options)


def search_of(result):
    return json.loads(result.attrs["search"])
