"""Models with many latent or discrete variables, or with faulty draws, and their exact evidence.

A name means one problem in every collection, so it can name the stored fits.
"""

from collections.abc import Callable
from functools import partial

from benchmarks.large import discrete, mixed, shrinkage, volatility
from benchmarks.problems import Problem

LARGE: dict[str, Callable[[], Problem]] = {
    "binomial1000": partial(mixed.binomial, 1000),
    "binomial5000": partial(mixed.binomial, 5000),
    "binomial20000": partial(mixed.binomial, 20_000),
    "crossed900x100": partial(mixed.crossed, 900, 100, 11),
    "crossed_bambi900x100": partial(mixed.crossed_bambi, 900, 100, 11),
    "volatility_centred1000": partial(volatility.volatility, 1000, centred=True),
    "volatility_noncentred1000": partial(volatility.volatility, 1000, centred=False),
    "horseshoe50": partial(shrinkage.horseshoe, 50),
    "seeds": mixed.seeds,
    "irt100x20": partial(mixed.item_response, 100, 20),
    "schools_centred": shrinkage.centred_schools,
    "galaxies3": partial(discrete.galaxies, 3),
    "outliers200": partial(discrete.outliers, 200),
    "spike_slab30": partial(discrete.spike_and_slab, 30),
}

CHEAP: dict[str, Callable[[], Problem]] = {
    "binomial200": partial(mixed.binomial, 200),
    "crossed40x15": partial(mixed.crossed, 40, 15, 8),
    "crossed_bambi40x15": partial(mixed.crossed_bambi, 40, 15, 8),
    "volatility_centred150": partial(volatility.volatility, 150, centred=True),
    "volatility_noncentred150": partial(volatility.volatility, 150, centred=False),
    "horseshoe12": partial(shrinkage.horseshoe, 12),
    "irt50x8": partial(mixed.item_response, 50, 8),
    "schools_centred": shrinkage.centred_schools,
    "galaxies3": partial(discrete.galaxies, 3),
    "outliers40": partial(discrete.outliers, 40),
    "spike_slab12": partial(discrete.spike_and_slab, 12),
}
