"""How often the outer line fails, and the tree's twelve branches. Nothing here is sampled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from georisk.core.arrays import FloatArray, IntArray
from georisk.event_tree import surge_error
from georisk.event_tree.segments import NONE
from georisk.event_tree.storage import STEP
from georisk.event_tree.strength import TABLE_LEVELS, Strengths, chance_of, hazard
from georisk.event_tree.surge_error import LATTICE, LATTICE_WEIGHTS, NODES
from georisk.event_tree.system import LeveeSystem

# What is known of some segments under a load. The first three are the chances of the modes of failure.
_MODES = slice(3)
_NOT_OVERTOPPED, _UNHARMED = 3, 4
_UNLOADED = np.array([0, 0, 0, 1, 1], float)

# [factor's node, point]: the sums of the shared and the local shift at which unlike loads are tried. They are
# staggered from node to node, so that a step in a fragility falls at every place between them.
_SHIFTS = 0.08 * (np.arange(-42, 42) + (np.arange(len(NODES))[:, None] * 0.618) % 1)
# [factor's node, shared shift's node, point]: the weights that average them over the local shift.
_LOCAL_WEIGHTS = np.exp(
    -(((_SHIFTS[:, None] - surge_error.SHARED * NODES[:, None]) / surge_error.LOCAL) ** 2) / 2
)
_LOCAL_WEIGHTS /= _LOCAL_WEIGHTS.sum(axis=2, keepdims=True)


@dataclass(frozen=True)
class Failures:
    """Chances, given each storm."""

    system: FloatArray  # [storm]
    basins: FloatArray  # [storm, basin]
    modes: FloatArray  # [storm, reach, mode]
    branches: FloatArray  # [storm, subbasin, gates open, overtopped, (pumps working, pumps failed, breach)]
    by_factor: FloatArray  # [node of the surge error's factor, storm, basin and last the system]
    inner_only: FloatArray  # [storm, basin and last the system]: that only an inner dike fails

    def given_model(self, model: float) -> FloatArray:
        """[storm, basin and last the system], if the surge model errs by this many deviations."""
        if not model:
            return np.column_stack([self.basins, self.system])
        return np.tensordot(surge_error.factor_weights(model), self.by_factor, 1)


class _Parts(NamedTuple):
    """Sets of segments, each within one stretch, and which of them make up each place, marked with 1."""

    segments: list[IntArray]
    system: FloatArray  # [part, 1]
    basins: FloatArray  # [part, basin]
    subbasins: FloatArray
    reaches: FloatArray


def _find_parts(system: LeveeSystem) -> _Parts:
    """Stretches fail independently, so a place's chance is a product over the parts of them that it has."""
    segments = system.outer_segments
    places = [
        (np.zeros(len(segments), int), 1),
        (system.basin[segments["subbasin"]], system.basin.max() + 1),
        (segments["subbasin"], len(system.basin)),
        (segments["reach"], system.reaches),
    ]
    parts: dict[tuple[int, ...], int] = {}
    memberships = []
    for labels, count in places:
        membership = np.zeros((len(places) * len(segments), count))
        for stretch, label in sorted(set(zip(system.outer.stretch, labels, strict=True))):
            chosen = tuple(np.flatnonzero((system.outer.stretch == stretch) & (labels == label)).tolist())
            membership[parts.setdefault(chosen, len(parts)), label] = 1
        memberships.append(membership)
    return _Parts([np.array(chosen) for chosen in parts], *(own[: len(parts)] for own in memberships))


def _quantities(strengths: Strengths, levels: FloatArray) -> FloatArray:
    """By load, from peak levels by load and segment."""
    modes = strengths.modes(levels)
    failing = modes.sum(axis=1)
    not_overtopped = (levels <= strengths.lowest).all(axis=1)
    return np.column_stack([modes, not_overtopped, not_overtopped * (1 - failing)])


class _Loading:
    """Each part's quantities in a storm, at the shared error's nodes and averaged over the local error."""

    def __init__(self, system: LeveeSystem, parts: list[IntArray]) -> None:
        self._storms = system.storms
        self._parts = parts
        self._strengths = [system.outer.part(chosen) for chosen in parts]
        self._peaks = np.fmax(system.storms.peaks[:, system.outer_segments["reach"]], -np.inf)
        self._still = np.nan_to_num(system.storms.still[:, system.outer_segments["reach"]])
        self._firsts = np.array([chosen[0] for chosen in parts])
        if not system.storms.has_surge_error.all():
            by_part = [
                _quantities(own, self._peaks[:, chosen])
                for own, chosen in zip(self._strengths, parts, strict=True)
            ]
            self._exact = np.stack(by_part, axis=1)
        if system.storms.has_surge_error.any():
            self._anchors = np.array([own.anchors.min() for own in self._strengths])
            self._tables = np.array([self._table(own) for own in self._strengths])

    @staticmethod
    def _table(strengths: Strengths) -> FloatArray:
        """Against one level at all of a part's segments."""
        levels = np.repeat(strengths.anchors.min() + TABLE_LEVELS[:, None], len(strengths), axis=1)
        values = _quantities(strengths, levels)
        return gaussian_filter1d(values, surge_error.LOCAL / STEP, axis=0, mode="nearest", truncate=7)

    def _from_tables(self, levels: FloatArray) -> FloatArray:
        along = np.clip((levels - self._anchors - TABLE_LEVELS[0]) / STEP, 0, len(TABLE_LEVELS) - 1.001)
        rows = self._tables.reshape(-1, len(_UNLOADED))
        low = along.astype(int) + len(TABLE_LEVELS) * np.arange(len(self._parts))
        values = rows.take(low, axis=0)
        values += (along % 1)[..., None] * (rows.take(low + 1, axis=0) - values)
        return values

    def of_storm(self, storm: int) -> FloatArray:
        """By node, part and quantity. A storm with no error has one node."""
        if not self._storms.has_surge_error[storm]:
            return self._exact[storm][None]
        factors = np.exp(self._storms.surge_scatter[storm] * NODES)
        scaled = self._still[storm] + factors[:, None] * (self._peaks[storm] - self._still[storm])
        shifts = surge_error.SHARED * NODES[LATTICE[1], None]
        values = self._from_tables(scaled[:, self._firsts][LATTICE[0]] + shifts)
        values[:, self._peaks[storm, self._firsts] == -np.inf] = _UNLOADED
        for part, chosen in enumerate(self._parts):
            if len(chosen) > 1 and (scaled[:, chosen] != scaled[:, chosen[:1]]).any():
                levels = scaled[:, None, chosen] + _SHIFTS[..., None]
                by_shift = _quantities(self._strengths[part], levels.reshape(-1, len(chosen)))
                values[:, part] = (_LOCAL_WEIGHTS @ by_shift.reshape(*_SHIFTS.shape, -1))[tuple(LATTICE)]
        return values


def _all_of(chances: FloatArray, groups: FloatArray) -> FloatArray:
    """The product over each group's members, which `groups` marks with 1."""
    return np.exp(np.log(np.maximum(chances, 1e-300)) @ groups)


def _none_fails(chances: FloatArray, group: IntArray, subbasin: IntArray, count: int) -> FloatArray:
    """By subbasin, the chance that no group of gates or pumps in it fails."""
    present = np.zeros((len(chances), count))
    present[group[group != NONE], subbasin[group != NONE]] = 1
    return _all_of(1 - chances, present)


def _branches(
    system: LeveeSystem, standing: FloatArray, not_overtopped: FloatArray, unharmed: FloatArray
) -> FloatArray:
    """From chances by storm and subbasin, of which the last is that of both of the others."""
    gates, pumps = system.works.gates, system.works.pumps
    count = len(system.basin)
    closed = _none_fails(
        system.open_chance, gates["group"], system.works.segments["subbasin"][gates["segment"]], count
    )
    working = _none_fails(system.pump_failure, pumps["group"], pumps["subbasin"], count)
    stands = np.stack([unharmed, standing - unharmed], axis=-1)
    breaches = np.stack([not_overtopped - unharmed, 1 - not_overtopped - standing + unharmed], axis=-1)
    outcomes = np.stack([stands * working[:, None], stands * (1 - working[:, None]), breaches], axis=-1)
    return np.column_stack([closed, 1 - closed])[:, :, None, None] * np.clip(outcomes, 0, 1)[:, :, None]


def compute_failures(system: LeveeSystem) -> Failures:
    """Given the shared error, stretches fail independently, so chances multiply (IPET 2006, eqs. 10, 11)."""
    parts = _find_parts(system)
    storms = len(system.storms.names)
    wholes = np.hstack([parts.basins, parts.system])
    failing = np.zeros((storms, wholes.shape[1]))
    by_factor = np.zeros((len(NODES), *failing.shape))
    by_reach = np.zeros((storms, system.reaches, len(_UNLOADED)))
    by_subbasin = np.ones((3, storms, len(system.basin)))
    at_factor = np.equal.outer(np.arange(len(NODES)), LATTICE[0]) * LATTICE_WEIGHTS
    at_factor /= at_factor.sum(axis=1, keepdims=True)

    loading = _Loading(system, parts.segments) if parts.segments else None
    for storm in range(storms if loading else 0):
        assert loading
        values = loading.of_storm(storm)
        is_erring = system.storms.has_surge_error[storm]
        weights = LATTICE_WEIGHTS if is_erring else np.ones(1)
        part_chances = values[..., 0] + values[..., 1] + values[..., 2]
        part_hazards = hazard(part_chances)
        whole_chances = chance_of(part_hazards @ wholes)
        failing[storm] = weights @ whole_chances
        by_factor[:, storm] = at_factor @ whole_chances if is_erring else whole_chances

        by_reach[storm] = parts.reaches.T @ np.tensordot(weights, values, 1)
        by_subbasin[:, storm] = [
            weights @ np.exp(-part_hazards @ parts.subbasins),
            weights @ _all_of(values[..., _NOT_OVERTOPPED], parts.subbasins),
            weights @ _all_of(values[..., _UNHARMED], parts.subbasins),
        ]
    failing = np.minimum(failing, 1)
    return Failures(
        system=failing[:, -1],
        basins=failing[:, :-1],
        modes=by_reach[..., _MODES],
        branches=_branches(system, *by_subbasin),
        by_factor=np.minimum(by_factor, 1),
        inner_only=np.zeros(failing.shape),
    )
