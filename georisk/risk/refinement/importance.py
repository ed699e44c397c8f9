"""How much each state matters, and in what the states differ."""

from dataclasses import dataclass

import numpy as np

from georisk.core.arrays import FloatArray, IntArray, divided
from georisk.event_tree.breaches import breach_stations
from georisk.event_tree.segments import NONE
from georisk.risk.exceedance import exceedance
from georisk.risk.refinement.pool_facts import PoolFacts

# The shares of the floods that go to each aim.
AIMS = {
    "expected loss": 0.40,
    "expected damage": 0.15,
    "each subbasin alike": 0.20,
    "each decade of rarity alike": 0.10,
    "common floods": 0.10,
    "floods with no breach": 0.05,
}
RAREST = 1e-5  # of the rate of all floods; rarer ones get no decades of their own
MOST_FRONTS = 24  # that are told apart, and as many groups of gates and pumps

# How far apart each difference sets two states. States are first parted by the largest.
APART_BY_BASIN = 100.0
APART_BY_BREACHING = 30.0
APART_BY_CAUSE = 2.0
APART_BY_FRONT = 1.5
APART_BY_PLACE = 1.5  # for two breaches at opposite ends of the study area
APART_BY_SIZE = 0.7  # for each factor of e
APART_BY_STRUCTURE = 0.3
APART_AT_LEAST = 1e-3  # so that, with enough floods, every state is run
_TIE_SEED = 2**40  # of the draws that part states which are otherwise the same


def _leading(shares: np.ndarray) -> IntArray:
    """The columns with the largest shares above 0."""
    return np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), MOST_FRONTS)]


def _breach_points(facts: PoolFacts) -> FloatArray:
    """[state, (x, y)]: its leading breach, with the study area 1 across and its middle at 0."""
    system, points = facts.tree.system, np.zeros((len(facts.loss), 2))
    west, south, east, north = facts.inputs.subbasins.total_bounds
    states = np.flatnonzero(facts.leading_breach != NONE)
    breaches = facts.breaches[facts.leading_breach[states]]
    for segment in np.unique(breaches["segment"]):
        here = breaches["segment"] == segment
        stations = breach_stations(system, segment, breaches["place"][here])
        points[states[here]] = system.stations[segment][["x", "y"]].to_numpy()[stations]
    points[states] -= (west + east) / 2, (south + north) / 2
    return points / max(east - west, north - south)


@dataclass(frozen=True)
class Importance:
    """It is set up on one tree, and then measures the states of any tree of the same works alike."""

    base: PoolFacts
    curve: tuple[FloatArray, FloatArray]  # the losses, and how often each is reached
    subbasin_water: FloatArray  # m³ a year from outside
    scales: FloatArray  # by aim
    fronts: IntArray
    structures: IntArray

    @classmethod
    def of(cls, facts: PoolFacts) -> "Importance":
        tree, wet = facts.tree, facts.has_water
        assert tree.failed
        curve = exceedance(facts.loss[wet], tree.rates[wet])
        subbasin_water = tree.rates @ facts.outside_water
        aims = _aims(facts, curve, subbasin_water)
        scales = divided(np.array(list(AIMS.values())), tree.rates @ aims)
        shares = tree.rates * (aims @ scales)
        fronts = _leading(np.bincount(facts.breaches["front"], shares[facts.breaches["event"]]))
        return cls(facts, curve, subbasin_water, scales, fronts, _leading(shares @ tree.failed.structures))

    def sizes(self, facts: PoolFacts) -> FloatArray:
        """By state. One is drawn in proportion to its rate times its size, which is 0 only if it is dry."""
        return _aims(facts, self.curve, self.subbasin_water) @ self.scales

    def breached_fronts(self, facts: PoolFacts) -> FloatArray:
        """[state, front that is told apart]. A measure may join fronts anew, so the segments decide."""
        system = self.base.tree.system
        fronts = np.concatenate([system.outer.front, len(system.outer.front_starts) + system.inner.front])
        row, column = np.nonzero(np.equal.outer(fronts[facts.breaches["segment"]], self.fronts))
        breached = np.zeros((len(facts.loss), len(self.fronts)), np.float32)
        breached[facts.breaches["event"][row], column] = 1
        return breached

    def traits(self, facts: PoolFacts, sizes: FloatArray) -> FloatArray:
        """[state, trait]. States with like traits differ alike between level pools and 2D."""
        tree, water = facts.tree, facts.outside_water
        assert tree.failed
        basins = np.equal.outer(tree.system.basin, np.unique(tree.system.basin))
        # A state belongs to the basin in which its flood is the most unusual.
        unusual = divided(water @ basins, self.subbasin_water @ basins)
        leading = (
            np.arange(basins.shape[1]) == np.where(water.any(axis=1), unusual.argmax(axis=1), NONE)[:, None]
        )
        traits = [
            APART_BY_BASIN * leading,
            APART_BY_BREACHING * tree.events.breached,
            APART_BY_CAUSE * np.equal.outer(facts.causes, np.unique(self.base.tree.system.storms.causes)),
            APART_BY_FRONT * self.breached_fronts(facts),
            APART_BY_PLACE * _breach_points(facts),
            APART_BY_SIZE * np.log(np.where(sizes > 0, sizes, 1)),
            APART_BY_STRUCTURE * tree.failed.structures[:, self.structures],
            divided(water, water.sum(axis=1, keepdims=True)),
            APART_AT_LEAST * facts.uniform_draws(_TIE_SEED),
        ]
        return np.column_stack([trait.astype(np.float32) for trait in traits])


def _aims(facts: PoolFacts, curve: tuple[FloatArray, FloatArray], subbasin_water: FloatArray) -> FloatArray:
    """[state, aim]: what each state adds to each of AIMS, on any scale."""
    losses, rates = curve
    rarity = np.zeros(len(facts.loss))
    if len(rates):
        rarity = 1 / np.maximum(np.interp(facts.loss, losses, rates), RAREST * rates[0])
    aims = [
        facts.loss,
        facts.damage,
        divided(facts.outside_water, subbasin_water).sum(axis=1),
        rarity,
        np.ones(len(rarity)),
        facts.loss * ~facts.tree.events.breached,
    ]
    return np.column_stack(aims) * facts.has_water[:, None]
