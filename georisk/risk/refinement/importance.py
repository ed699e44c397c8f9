"""How much each state matters (its size), and in what the states differ (their traits).

Both are our own measures. They decide only which floods are run, and the floods' weights correct for that.
"""

from dataclasses import dataclass

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray, IntArray, divided
from georisk.event_tree.breaches import breach_stations
from georisk.event_tree.segments import NONE
from georisk.risk.exceedance import exceedance
from georisk.risk.refinement.pool_results import PoolResults

# The share of the importance, and so of the floods, that goes to each aim.
AIMS = {
    "expected loss": 0.40,
    "expected damage": 0.15,
    "each subbasin alike": 0.20,
    "each decade of rarity alike": 0.10,
    "common floods": 0.10,
    "floods with no breach": 0.05,
}
_RAREST = 1e-5  # of the rate of all floods. Rarer ones get no decades of their own.
_MOST_TOLD_APART = 24  # fronts that get a trait each, and as many groups of gates and pumps

# How far apart each difference sets two states. States are first divided by the largest.
APART_BY_BASIN = 100.0
APART_BY_BREACHING = 30.0
APART_BY_CAUSE = 2.0
APART_BY_FRONT = 1.5
APART_BY_PLACE = 1.5  # for two breaches at opposite ends of the study area
APART_BY_SIZE = 0.7  # for each factor of e
APART_BY_STRUCTURE = 0.3
APART_AT_LEAST = 1e-3  # so that, with enough floods, every state is run
_TIE_SEED = 2**40  # of the draws that set apart states which are otherwise the same

_LossCurve = tuple[FloatArray, FloatArray]  # the states' losses, and how often each is reached


def _aim_scores(pooled: PoolResults, loss_curve: _LossCurve, subbasin_water: FloatArray) -> FloatArray:
    """[state, aim]: how much each state serves each of `AIMS`, on any scale. A dry state serves none."""
    curve_losses, curve_rates = loss_curve
    # With a score of 1 / λ(loss), every decade of the exceedance rate λ gets the same sum of rate × score.
    rarity = np.zeros(pooled.state_count)
    if len(curve_rates):
        exceedance_rates = np.interp(pooled.loss, curve_losses, curve_rates)
        rarity = 1 / np.maximum(exceedance_rates, _RAREST * curve_rates[0])
    scores = {
        "expected loss": pooled.loss,
        "expected damage": pooled.damage,
        "each subbasin alike": divided(pooled.outside_water, subbasin_water).sum(axis=1),
        "each decade of rarity alike": rarity,
        "common floods": np.ones(pooled.state_count),
        "floods with no breach": pooled.loss * ~pooled.tree.events.breached,
    }
    return np.column_stack([scores[aim] for aim in AIMS]) * pooled.has_water[:, None]


def _most_important(importance: FloatArray) -> IntArray:
    """The indices of the largest values above 0, from the largest."""
    count = min(np.count_nonzero(importance), _MOST_TOLD_APART)
    return np.argsort(-importance, kind="stable")[:count]


def _leading_breach_points(pooled: PoolResults) -> FloatArray:
    """[state, (x, y)]: where its leading breach lies, with the study area 1 across and its middle at 0."""
    system = pooled.tree.system
    states = np.flatnonzero(pooled.leading_breach != NONE)
    breaches = pooled.breaches[pooled.leading_breach[states]]
    points = np.zeros((pooled.state_count, 2))
    for segment in np.unique(breaches["segment"]):
        in_segment = breaches["segment"] == segment
        stations = breach_stations(system, segment, breaches["place"][in_segment])
        points[states[in_segment]] = system.stations[segment][["x", "y"]].to_numpy()[stations]
    west, south, east, north = pooled.inputs.subbasins.total_bounds
    middle = ((west + east) / 2, (south + north) / 2)
    points[states] -= middle
    return points / max(east - west, north - south)


@dataclass(frozen=True)
class Importance:
    """Scales that are set on one tree, and then measure the states of any tree of the same works alike."""

    base: PoolResults  # of the tree that set the scales
    loss_curve: _LossCurve
    subbasin_water: FloatArray  # m³ a year that come into each subbasin from outside
    aim_scales: FloatArray
    fronts: IntArray  # those that are told apart
    structures: IntArray  # the groups of gates and pumps that are told apart

    @classmethod
    def of(cls, pooled: PoolResults) -> "Importance":
        """Sets the scales so that each aim gets its share of this tree's importance."""
        tree = pooled.tree
        assert tree.failed
        loss_curve = exceedance(pooled.loss[pooled.has_water], tree.rates[pooled.has_water])
        subbasin_water = tree.rates @ pooled.outside_water
        scores = _aim_scores(pooled, loss_curve, subbasin_water)
        aim_scales = divided(np.array(list(AIMS.values())), tree.rates @ scores)

        by_state = tree.rates * (scores @ aim_scales)
        by_front = np.bincount(pooled.breaches["front"], by_state[pooled.breaches["event"]])
        by_structure = by_state @ tree.failed.structures
        return cls(
            base=pooled,
            loss_curve=loss_curve,
            subbasin_water=subbasin_water,
            aim_scales=aim_scales,
            fronts=_most_important(by_front.astype(float)),
            structures=_most_important(by_structure),
        )

    def sizes(self, pooled: PoolResults) -> FloatArray:
        """Each state's size, Σ_a w_a s_a / Σ λ s_a over the aims a. It is 0 only for a dry state.

        w_a is the aim's share and s_a the state's score. The inner sum is over the states of the base tree,
        whose rates are λ.
        """
        return _aim_scores(pooled, self.loss_curve, self.subbasin_water) @ self.aim_scales

    def breached_fronts(self, pooled: PoolResults) -> FloatArray:
        """[state, front that is told apart]: 1 where it is breached.

        A measure may join the fronts anew, so a breach belongs to the front of its segment in the base tree.
        """
        system = self.base.tree.system
        inner_fronts = len(system.outer.front_starts) + system.inner.front
        front_of_segment = np.concatenate([system.outer.front, inner_fronts])
        front_of_breach = front_of_segment[pooled.breaches["segment"]]
        breaches, columns = np.nonzero(np.equal.outer(front_of_breach, self.fronts))
        breached = np.zeros((pooled.state_count, len(self.fronts)), np.float32)
        breached[pooled.breaches["event"][breaches], columns] = 1
        return breached

    def _main_basins(self, pooled: PoolResults) -> BoolArray:
        """[state, basin]: marks the one in which its flood is the most unusual, if any water comes in."""
        water = pooled.outside_water
        basin_of_subbasin = pooled.tree.system.basin
        is_in_basin = np.equal.outer(basin_of_subbasin, np.unique(basin_of_subbasin))
        over_annual_mean = divided(water @ is_in_basin, self.subbasin_water @ is_in_basin)
        main_basin = np.where(water.any(axis=1), over_annual_mean.argmax(axis=1), NONE)
        return np.arange(is_in_basin.shape[1]) == main_basin[:, None]

    def traits(self, pooled: PoolResults, sizes: FloatArray) -> FloatArray:
        """[state, trait]. States with like traits differ alike between level pools and 2D."""
        tree = pooled.tree
        assert tree.failed
        water = pooled.outside_water
        causes = np.unique(self.base.tree.system.storms.causes)
        traits = [
            APART_BY_BASIN * self._main_basins(pooled),
            APART_BY_BREACHING * tree.events.breached,
            APART_BY_CAUSE * np.equal.outer(pooled.causes, causes),
            APART_BY_FRONT * self.breached_fronts(pooled),
            APART_BY_PLACE * _leading_breach_points(pooled),
            APART_BY_SIZE * np.log(np.where(sizes > 0, sizes, 1)),
            APART_BY_STRUCTURE * tree.failed.structures[:, self.structures],
            divided(water, water.sum(axis=1, keepdims=True)),  # where the water goes
            APART_AT_LEAST * pooled.uniform_draws(_TIE_SEED),
        ]
        return np.column_stack([trait.astype(np.float32) for trait in traits])
