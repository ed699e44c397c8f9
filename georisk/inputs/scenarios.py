"""Each scenario's places, hydrographs and rasters."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.core.series import Series
from georisk.formats.crs.transforms import WGS84, tell_accuracy, transformer
from georisk.formats.files import Files
from georisk.formats.names import respelt
from georisk.formats.tables.series import TabledSeries, read_series
from georisk.inputs.maps import read_map
from georisk.inputs.model import (
    Edge,
    Gap,
    Imported,
    Inflow,
    Inputs,
    LazyRaster,
    Overtopping,
    Pool,
    Scenario,
    Simulation,
)
from georisk.inputs.plausibility import too_deep
from georisk.inputs.stages import read_stages
from georisk.study.quantities import DISCHARGE, LENGTH, SPEED, Kind
from georisk.study.scenarios import BreachSpec, InflowSpec, OpenGateSpec, ScenarioSpec
from georisk.study.values import FileSpec

HEAVIEST_RAIN = 3 / 3600  # m/s; above the world record for one minute
_COLUMNS = {
    LENGTH: ("level", "stage", "water[_ ]level", "outside[_ ]level", "elevation", "wse"),
    DISCHARGE: ("discharge", "flow", "inflow", "q"),
    SPEED: ("rain", "intensity", "rainfall"),
}


class ScenarioReader:
    def __init__(
        self, spec: ScenarioSpec, inputs: Inputs, dem_crs: CRS, study_file: str, files: Files
    ) -> None:
        self.spec, self.inputs, self.dem_crs = spec, inputs, dem_crs
        self.terrain = inputs.terrain
        self.files = files
        self.diagnostics = files.diagnostics
        self.key = f'scenario "{spec.name}"'
        self.label = f"{study_file}, {self.key}"
        self._tabled: dict[str, Series] = {}  # by key, on the scenario's clock

    def read(self) -> Scenario:
        spec = self.spec
        water = (
            self._simulation(spec.duration)
            if spec.duration
            else self._pool()
            if spec.given("stage")
            else self._imported()
        )
        return Scenario(spec, self.label, water)

    def _project(self, points: list[tuple[float, float]], crs: CRS, key: str) -> FloatArray:
        grid = self.terrain.grid
        project = transformer(crs, grid.crs).transform
        xy, swapped = (
            np.column_stack(project(*own)) for own in (np.array(points).T, np.array(points).T[::-1])
        )
        around = shapely.box(*grid.bounds).buffer(max(grid.shape) * grid.cell_size)
        near, nearer = (shapely.contains_xy(around, *(own * grid.crs_unit).T).any() for own in (xy, swapped))
        if nearer and not near:
            raise InputError(
                f"{self.label}, {key}: {list(points[0])} seems to be swapped. Put the longitude or "
                "easting first."
            )
        if not np.isfinite(xy).all():
            remedy = f'Give it in the DEM\'s CRS, "{self.dem_crs.name}", or as lonlat.'
            raise InputError(f"{self.label}, {key}: {list(points[0])} is outside the study area. {remedy}")
        tell_accuracy(self.diagnostics, f"{self.label}, {key}", crs, grid)
        return xy * grid.crs_unit

    def _point(self, at: tuple[float, float] | None, key: str) -> shapely.Point | None:
        return shapely.Point(self._project([at], self.dem_crs, key)[0]) if at else None

    def _place(self, spec: BreachSpec | InflowSpec, key: str) -> shapely.Point:
        return (
            shapely.Point(self._project([spec.lonlat], WGS84, key)[0])
            if spec.lonlat
            else self._point(spec.at, key)
        )

    def _line(self, points: list[tuple[float, float]] | None, key: str) -> shapely.LineString | None:
        if points and len(set(points)) == 1:
            raise InputError(f"{self.label}, {key}: its line has no length. Give two different points.")
        return shapely.LineString(self._project(points, self.dem_crs, key)) if points else None

    def _series_files(self) -> dict[str, tuple[FileSpec, Kind]]:
        spec = self.spec
        given: dict[str, tuple[object, Kind]] = {"rain": (spec.rain, SPEED)}
        for number, inflow in enumerate(spec.inflows, 1):
            given[f"inflows[{number}].discharge"] = inflow.discharge, DISCHARGE
        for name in ("breaches", "gates", "overtopping", "edges"):
            for number, part in enumerate(getattr(spec, name), 1):
                given[f"{name}[{number}].outside_level"] = part.outside_level, LENGTH
        return {key: (file, kind) for key, (file, kind) in given.items() if isinstance(file, FileSpec)}

    def _read_tables(self, duration: float) -> None:
        """Dated series share one clock, which starts at the earliest date in any of them."""
        files, tables = self._series_files(), dict[str, TabledSeries]()
        for key, (spec, kind) in files.items():
            with self.diagnostics.collecting():
                tables[key] = read_series(self.files.open(spec, f"{self.key}, {key}"), kind, *_COLUMNS[kind])
        self._tabled = {key: table.series for key, table in tables.items()}
        starts = {key: table.start for key, table in tables.items() if table.start}
        if not starts:
            return
        zero = min(start.date for start in starts.values())
        unzoned = [files[key][0].path for key, start in starts.items() if not start.has_zone]
        self.diagnostics.assume(
            f"In {self.key}, 0 h is {zero:%Y-%m-%d %H:%M}{'' if unzoned else ' UTC'}, the earliest date in "
            "its series. Times that are not dates count from then."
        )
        if 0 < len(unzoned) < len(starts):
            self.diagnostics.warn(
                f"{self.label}: the dates of {quoted(dict.fromkeys(unzoned))} have no known time zone, "
                "but those of its other series have. They were read as UTC. Give all of them one, such as "
                "UTC+10, or none."
            )
        elif len(unknown := {start.unknown_zone for start in starts.values()} - {""}) > 1:
            self.diagnostics.warn(
                f"{self.label}: the time zones {quoted(sorted(unknown))} of {quoted(dict.fromkeys(unzoned))} "
                "are not known, and were read as one. Give each as an offset, such as UTC+10."
            )
        for key, start in starts.items():
            delay = (start.date - zero).total_seconds()
            self._tabled[key] = Series(tables[key].series.times + delay, tables[key].series.values)
            if delay >= duration:
                self.diagnostics.warn(
                    f"{files[key][0].path}, for {self.key}: starts on {start.date:%Y-%m-%d %H:%M}, after the "
                    f"scenario, which starts on {zero:%Y-%m-%d %H:%M}, has ended. Lengthen the duration. To "
                    "have the series start together, give hours in place of dates."
                )

    def _series(self, given: Series | FileSpec, kind: Kind, key: str) -> Series:
        where = f"{self.label}, {key}"
        if isinstance(given, FileSpec):
            if key not in self._tabled:
                raise InputError  # The file's own fault has been told.
            where, given = f"{given.path}, for {self.key}", self._tabled[key]
        if kind != LENGTH and given.values.min() < 0:
            raise InputError(
                f"{where}: {given.values.min():g} is negative. To take water out, use pumps or an edge."
            )
        if kind == SPEED and given.values.max() > HEAVIEST_RAIN:
            raise InputError(
                f'{where}: {given.values.max():g} m/s is no rain. State its unit, as in "25 mm/h".'
            )
        if len(given.times) > 1:
            for held, end, words in (
                (given.times[0] > 0, 0, "before"),
                (given.times[-1] < (self.spec.duration or 0), -1, "after"),
            ):
                if held and (kind == LENGTH or given.values[end]):
                    say = self.diagnostics.assume if kind == LENGTH else self.diagnostics.warn
                    value = f"{given.values[end]:.4g} {kind.si.replace('**', '')}"
                    say(f"{where}: the series is held at {value} {words} {given.times[end] / 3600:g} h.")
        return given

    def _level(self, given: Series | FileSpec | None, key: str) -> Series | None:
        return self._series(given, LENGTH, f"{key}.outside_level") if given else None

    def _find(self, layer: GeoDataFrame, name: str, noun: str, key: str) -> int:
        ids = list(layer["id"])
        if not ids and key != "subbasins" and getattr(self.inputs.spec.layers, key):
            raise InputError  # The layer's own fault has been told.
        (spelt,) = respelt([name], ids)
        if spelt not in ids:
            remedy = suggest(name, ids) if ids else f"Add layers.{key} to the study."
            raise InputError(f'{self.label}: there is no {noun} "{name}". {remedy}')
        return ids.index(spelt)

    def _breach(self, spec: BreachSpec, number: int) -> Gap:
        key = f"breaches[{number}]"
        return Gap(
            name=f"breach {number}",
            is_gate=False,
            point=self._place(spec, key),
            growth=spec.growth_keys,
            outside_level=self._level(spec.outside_level, key),
            toward=self._point(spec.toward, key),
            width=spec.width,
            invert=spec.invert,
            crest=spec.crest,
            start=spec.start,
            weir_coefficient=spec.weir_coefficient,
        )

    def _gate(self, spec: OpenGateSpec, number: int) -> Gap:
        gate = self.inputs.gates.iloc[self._find(self.inputs.gates, spec.gate, "gate", "gates")]
        return Gap(
            name=f"gate {gate['id']}",
            is_gate=True,
            point=gate.geometry,
            width=gate["width"],
            invert=gate["sill"],
            outside_level=self._level(spec.outside_level, f"gates[{number}]"),
            toward=self._point(spec.toward, f"gates[{number}]"),
        )

    def _inflow(self, spec: InflowSpec, number: int) -> Inflow:
        key = f"inflows[{number}]"
        place = self._line(spec.line, key) or self._place(spec, key)
        discharge = self._series(spec.discharge, DISCHARGE, f"{key}.discharge")
        return Inflow(f"inflow {number}", place.buffer(spec.radius) if spec.radius else place, discharge)

    def _simulation(self, duration: float) -> Simulation:
        spec, inputs, collecting = self.spec, self.inputs, self.diagnostics.collecting
        rain = initial_level = None
        self._read_tables(duration)
        with collecting():
            rain = self._series(spec.rain, SPEED, "rain") if spec.rain else None
        with collecting():
            initial_level = self._initial_level()
        water = Simulation(duration, rain=rain, initial_level=initial_level)
        for number, breach in enumerate(spec.breaches, 1):
            with collecting():
                water.gaps.append(self._breach(breach, number))
        for number, gate in enumerate(spec.gates, 1):
            with collecting():
                water.gaps.append(self._gate(gate, number))
        for number, inflow in enumerate(spec.inflows, 1):
            with collecting():
                water.inflows.append(self._inflow(inflow, number))
        for number, over in enumerate(spec.overtopping, 1):
            with collecting():
                key = f"overtopping[{number}]"
                reach = inputs.reaches["id"].iloc[self._find(inputs.reaches, over.reach, "reach", "reaches")]
                if reach in (earlier.reach for earlier in water.overtopping):
                    raise InputError(
                        f'{self.label}: lists reach "{reach}" twice under overtopping. List it once.'
                    )
                level = self._series(over.outside_level, LENGTH, f"{key}.outside_level")
                water.overtopping.append(Overtopping(reach, level, self._point(over.toward, key)))
        for number, edge in enumerate(spec.edges, 1):
            with collecting():
                key = f"edges[{number}]"
                water.edges.append(
                    Edge(
                        f"edge {number}",
                        edge.side,
                        self._line(edge.line, key),
                        self._level(edge.outside_level, key),
                    )
                )
        if spec.pumps is True and not inputs.spec.layers.pumps:
            raise InputError(f"{self.label}: pumps = true, but the study has none. Add layers.pumps.")
        names = inputs.pumps["id"] if spec.pumps is True else spec.pumps or []
        for name in dict.fromkeys(respelt(names, inputs.pumps["id"])):
            water.pumps.append(inputs.pumps["id"].iloc[self._find(inputs.pumps, name, "pump", "pumps")])
        return water

    def _map(self, spec: FileSpec, key: str, kind: Kind) -> LazyRaster:
        files, mesh = self.files, self.spec.mesh
        mesh_file = files.open(mesh, f"{self.key}, mesh") if mesh else None
        return read_map(files.open(spec, f"{self.key}, {key}"), key, kind, self.terrain, mesh_file)

    def _initial_level(self) -> LazyRaster | None:
        level = self.spec.initial_level
        if isinstance(level, FileSpec):
            return self._map(level, "initial_level", LENGTH)
        return None if level is None else lambda: np.broadcast_to(level, self.terrain.grid.shape)

    def _pool(self) -> Pool:
        given, subbasins = self.spec.stage, self.inputs.subbasins
        if isinstance(given, FileSpec):
            given = read_stages(self.files.open(given, f"{self.key}, stage"))
        stages = np.full(len(subbasins), np.nan if isinstance(given, dict) else given, float)
        for name, stage in given.items() if isinstance(given, dict) else ():
            row = self._find(subbasins, name, "subbasin", "subbasins")
            if np.isfinite(stages[row]):
                raise InputError(f'{self.label}: subbasin "{name}" has a second stage. Give it one.')
            stages[row] = stage
        if doubt := too_deep((stages[self.terrain.subbasin] - self.terrain.dem)[self.terrain.inside]):
            self.diagnostics.warn(f"{self.label}: {doubt}")
        if np.isnan(stages).any():
            self.diagnostics.assume(f"In {self.key}, the subbasins that have no stage stay dry.")
        return Pool(stages)

    def _imported(self) -> Imported:
        spec = self.spec
        if spec.water_level:
            level = self._map(spec.water_level, "water_level", LENGTH)
            depth: LazyRaster = lambda: level() - self.terrain.dem  # noqa: E731
        else:
            assert spec.depth is not None
            depth = self._map(spec.depth, "depth", LENGTH)
        self.diagnostics.assume(f"In {self.key}, land where the imported raster has no value is dry.")
        velocity = self._map(spec.velocity, "velocity", SPEED) if spec.velocity else None
        rise_rate = self._map(spec.rise_rate, "rise_rate", SPEED) if spec.rise_rate else None
        return Imported(depth, velocity, rise_rate)
