"""How often the system fails, and the tree's twelve branches. Nothing here is sampled."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from georisk.core.arrays import FloatArray
from georisk.flood.tree import surge_error
from georisk.flood.tree.interflow import STEP
from georisk.flood.tree.system import System

_ALMOST_ONE = 1 - 1e-16
# What is tabulated for each reach against its peak level. The first three are the modes of failure.
_DRY, _DRY_AND_STANDING, _LEVEL_AT_FAILURE = 3, 4, 5


@dataclass(frozen=True)
class Failures:
    """Chances, given each storm."""

    system: FloatArray  # [storm]
    basins: FloatArray  # [storm, basin]
    modes: FloatArray  # [storm, reach, mode]
    blame: FloatArray  # [storm, reach]: the system's chance, shared among the reaches by their own
    levels: FloatArray  # [storm, reach]: the mean peak level, given that the reach fails
    branches: FloatArray  # [storm, subbasin, gates open, overtopped, (pumps working, pumps failed, breach)]
    by_factor: FloatArray  # [node of the surge error's factor, storm, basin and last the system]

    def given_model(self, model: float) -> FloatArray:
        """[storm, basin and last the system], when the surge model errs by this many of the factor's
        deviations.
        """
        if not model:
            return np.column_stack([self.basins, self.system])
        return np.tensordot(surge_error.factor_weights(model), self.by_factor, 1)


def _at_levels(system: System, reach: int, levels: FloatArray) -> FloatArray:
    stability, feature, full, partial = system.fragilities[reach].chances(levels)
    failing, lowest = stability + feature + full + partial, system.structures.lowest[reach]
    dry = levels <= lowest
    return np.stack([stability, feature, full + partial, dry, dry * (1 - failing), failing * levels], axis=-1)


class _Tables:
    """Each reach's quantities at the shared levels, averaged over its own error."""

    def __init__(self, system: System, with_error: bool) -> None:
        self._system, peaks = system, system.storms.peaks
        nodes: tuple[FloatArray, ...] = (
            surge_error.shared_nodes() if with_error else (np.ones(1), np.zeros(1), np.ones(1))
        )
        self.factors, self.shifts, self.weights = nodes
        alike = np.equal.outer(np.unique(self.factors), self.factors) * self.weights
        self.by_factor = alike / alike.sum(axis=1, keepdims=True)
        self._unloaded = np.array([0, 0, 0, 1, 1, 0], float)
        self._exact = self._table = None
        if not with_error:
            self._exact = np.tile(self._unloaded, (*peaks.shape, 1))
            for reach in system.fragilities:
                loaded = np.isfinite(peaks[:, reach])
                self._exact[loaded, reach] = _at_levels(system, reach, peaks[loaded, reach])
            return
        # Each reach's table is centred on its crest, between two levels, so that overtopping's step is exact.
        count = int(15 / STEP)
        self._bases = system.structures.lowest - (count - 0.5) * STEP
        self._table = np.tile(self._unloaded, (peaks.shape[1], 2 * count, 1))
        for reach in system.fragilities:
            values = _at_levels(system, reach, self._bases[reach] + STEP * np.arange(2 * count))
            self._table[reach] = gaussian_filter1d(
                values, surge_error.OWN / STEP, axis=0, mode="nearest", truncate=7
            )

    def of_storm(self, storm: int) -> FloatArray:
        """By node, reach and quantity."""
        if self._table is None:
            assert self._exact is not None
            return self._exact[storm][None]
        peaks, length = self._system.storms.peaks[storm], self._table.shape[1]
        levels = self.factors[:, None] * np.nan_to_num(peaks) + self.shifts[:, None]
        along = np.clip((levels - self._bases) / STEP, 0, length - 1.001)
        rows, low = self._table.reshape(-1, 6), along.astype(int) + length * np.arange(len(peaks))
        found = rows.take(low, axis=0)
        found += (along % 1)[..., None] * (rows.take(low + 1, axis=0) - found)
        found[:, np.isnan(peaks)] = self._unloaded
        return found


def _all_of(chances: FloatArray, groups: FloatArray) -> FloatArray:
    """The product over each group's members, which `groups` marks with 1."""
    return np.exp(np.log(np.maximum(chances, 1e-300)) @ groups)


def _gates_and_pumps(system: System, subbasins: int) -> tuple[FloatArray, FloatArray]:
    """By subbasin, the chances that all its gates are closed and that all its pumps work."""
    s = system.structures
    gated = np.zeros((len(system.open_chance), subbasins))
    gated[s.gate_group, s.subbasin[s.gate_reach]] = 1
    return _all_of(1 - system.open_chance, gated), _all_of(
        1 - system.pump_failure, np.eye(subbasins)[s.pump_subbasin]
    )


def compute_failures(system: System) -> Failures:
    """Given the shared error, reaches fail independently, so chances multiply (IPET 2006, eqs. 10, 11)."""
    (storms, reaches), subbasins = system.storms.peaks.shape, len(system.basin)
    in_subbasin = np.equal.outer(system.structures.subbasin, np.arange(subbasins)).astype(float)
    in_basin = in_subbasin @ np.eye(system.basin.max() + 1)[system.basin]
    closed, working = _gates_and_pumps(system, subbasins)
    by_error = {bool(erring): _Tables(system, erring) for erring in np.unique(system.storms.erring)}
    found = Failures(
        np.zeros(storms),
        np.zeros((storms, in_basin.shape[1])),
        np.zeros((storms, reaches, 3)),
        np.zeros((storms, reaches)),
        np.zeros((storms, reaches)),
        np.zeros((storms, subbasins, 2, 2, 3)),
        np.zeros((len(surge_error.NODES), storms, in_basin.shape[1] + 1)),
    )
    for storm in range(storms):
        tables = by_error[system.storms.erring[storm]]
        values, weights = tables.of_storm(storm), tables.weights
        failing = np.minimum(values[..., 0] + values[..., 1] + values[..., 2], _ALMOST_ONE)
        logs, means = np.log1p(-failing), np.tensordot(weights, values, 1)
        anywhere = -np.expm1(logs.sum(axis=1))
        in_basins = -np.expm1(logs @ in_basin)
        found.system[storm], found.basins[storm] = weights @ anywhere, weights @ in_basins
        found.by_factor[:, storm] = tables.by_factor @ np.column_stack([in_basins, anywhere])
        found.modes[storm] = means[:, :3]
        found.blame[storm] = (weights * anywhere / np.maximum(failing.sum(axis=1), 1e-300)) @ failing
        found.levels[storm] = means[:, _LEVEL_AT_FAILURE] / np.maximum(means[:, :3].sum(axis=1), 1e-300)

        standing = weights @ np.exp(logs @ in_subbasin)
        dry, both = (
            weights @ _all_of(values[..., quantity], in_subbasin) for quantity in (_DRY, _DRY_AND_STANDING)
        )
        stands, breaks = np.array([both, standing - both]), np.array([dry - both, 1 - dry - standing + both])
        outcomes = np.maximum([stands * working, stands * (1 - working), breaks], 0).T
        found.branches[storm] = np.stack([closed, 1 - closed], axis=1)[:, :, None, None] * outcomes[:, None]
    return found
