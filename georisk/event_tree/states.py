"""The records of a storm's draws and states, and the random numbers from which they are made."""

from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.event_tree.system import LeveeSystem

BATCHES = 16  # independent samples, whose spread gives the standard error
EXACT = -1  # the batch of a state that was not sampled
INTACT, PARTIAL, FULL = range(3)  # what becomes of a segment: no breach, a partial one or a full one
RAREST_INNER = 1e-9  # the smallest chance of an inner dike's failure that is sampled on purpose


class Loads(NamedTuple):
    """The draws of one storm. A draw's load is `factor` times the storm's level, plus `offset`."""

    factor: FloatArray  # [draw]
    offset: FloatArray  # [draw, outer segment], in m
    peaks: FloatArray  # [draw, outer segment]: the peak load; -inf where the storm does not load it
    weir: FloatArray  # [draw, outer segment]: a factor on the weir coefficient
    rain: FloatArray  # [draw]: a factor on the rain
    normal: FloatArray  # [draw]: the log of `factor`, in its standard deviations


class States(NamedTuple):
    """Some states of one storm."""

    chance: FloatArray  # [state], given the storm
    batch: IntArray  # [state]: its batch of the sample, or EXACT
    draw: IntArray  # [state]: its row in the loads
    outcomes: IntArray  # [state, outer segment]: INTACT, PARTIAL or FULL
    strengths: FloatArray  # [state, outer segment]: the load at which it fails, or inf if it stands
    eroded: BoolArray  # [state, outer segment]: whether it is erosion that opens it
    inner: FloatArray  # [state, inner front]: the quantile of its strength
    place: FloatArray  # [state, front]: a uniform that says where along it a breach lies
    open_groups: BoolArray  # [state, group of gates]
    failed_groups: BoolArray  # [state, group of pumps]

    def take(self, chosen: BoolArray) -> "States":
        """The chosen states, with their chances unchanged."""
        return States._make(values[chosen] for values in self)

    @property
    def outer_line_fails(self) -> BoolArray:
        """By state, whether any outer segment fails."""
        return (self.outcomes != INTACT).any(axis=1)


def exact_loads(system: LeveeSystem, storm: int) -> Loads:
    """The single draw of a storm as it is given, with no error and no scatter."""
    given_peaks = system.storms.peaks[storm, system.outer_segments["reach"]]
    peaks = np.fmax(given_peaks, -np.inf)[None].astype(float)  # fmax turns NaN into -inf.
    return Loads(
        factor=np.ones(1),
        offset=np.zeros(peaks.shape),
        peaks=peaks,
        weir=np.ones(peaks.shape),
        rain=np.ones(1),
        normal=np.zeros(1),
    )


def storm_generator(system: LeveeSystem, storm: int, seed: int) -> np.random.Generator:
    """A storm's random numbers. They follow its name, so neither its order nor a barrier changes them."""
    name = system.storms.names[system.original_storm(storm)]
    return np.random.default_rng([seed, *name.encode()])


def stratified_uniforms(random: np.random.Generator, count: int, columns: int) -> FloatArray:
    """Uniforms by [row, column]. Row n is in batch n % BATCHES, and each batch is a Latin hypercube."""
    strata = count // BATCHES
    in_order = np.broadcast_to(np.arange(strata)[:, None, None], (strata, BATCHES, columns))
    shuffled = random.permuted(in_order, axis=0)
    uniforms = (shuffled + random.random(shuffled.shape)) / strata
    return uniforms.reshape(count, columns)


def sample_inner_quantiles(
    system: LeveeSystem, count: int, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Quantiles of the inner fronts' strengths by [state, inner front], and each state's weight.

    An inner dike's load is not known before the flood is routed, and so neither is its chance of failing. In
    half of the states we therefore make one front's quantile q log-uniform, which finds a chance of any size.
    Its density is then g(q) = 1 / (q ln(1 / RAREST_INNER)), and the weight is 2 / (1 + the fronts' mean g).
    """
    fronts = len(system.inner.front_starts)
    uniforms = stratified_uniforms(random, count, fronts + 1)
    choice = uniforms[:, 0]
    quantiles = uniforms[:, 1:]
    if not fronts:
        return quantiles, np.ones(count)
    weakened = np.flatnonzero(choice < 0.5)
    # The whole part picks the front, and the fraction is a fresh uniform.
    front, exponent = np.divmod(2 * fronts * choice[weakened], 1)
    quantiles[weakened, front.astype(int)] = RAREST_INNER**exponent
    densities = (quantiles >= RAREST_INNER) / (np.maximum(quantiles, RAREST_INNER) * -np.log(RAREST_INNER))
    return quantiles, 2 / (1 + densities.mean(axis=1))
