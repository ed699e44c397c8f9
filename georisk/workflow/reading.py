"""Reads a study file and everything that it names."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from geopandas import GeoDataFrame

from georisk.consequences.mortality import MORTALITY_MODELS
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.defenses.breach_growth import GROWTH_LAWS
from georisk.formats.files import Files, InputFile
from georisk.formats.layers.frames import LINES, POINTS, POLYGONS, read_frame
from georisk.formats.rasters.raster import MOST_CELLS, is_raster
from georisk.inputs import features
from georisk.inputs.dem import Dem
from georisk.inputs.exposure import read_exposure
from georisk.inputs.fragility import read_fragility
from georisk.inputs.lidar import Lidar, read_lidar
from georisk.inputs.links import link_curves, link_layers
from georisk.inputs.model import Inputs, Terrain
from georisk.inputs.plausibility import check_lidar, check_seams
from georisk.inputs.population import read_population
from georisk.inputs.reaches import no_reaches, read_reaches
from georisk.inputs.references import link_references
from georisk.inputs.scenarios import ScenarioReader
from georisk.inputs.storms import read_storm_set
from georisk.inputs.study_codes import check_study_codes
from georisk.inputs.terrain import read_area, read_manning, read_obstacles
from georisk.study.model_names import BREACH_GROWTH, MORTALITY, ModelNames
from georisk.study.parse import parse_study
from georisk.study.scenarios import ScenarioSpec
from georisk.study.schema import StudySpec
from georisk.study.values import FileSpec, Table
from georisk.terrain.subbasins import derive_subbasins

MODEL_NAMES: ModelNames = {MORTALITY: MORTALITY_MODELS, BREACH_GROWTH: GROWTH_LAWS}

_READERS: dict[str, Callable[[InputFile, Grid], GeoDataFrame]] = {
    "reaches": read_reaches,
    "gates": features.read_gates,
    "pumps": features.read_pumps,
    "gauges": features.read_gauges,
    "transitions": features.read_transitions,
}


def _named_files(value: object, key: str = "") -> list[tuple[FileSpec, str]]:
    """Every file in a part of the study, with the key that names it."""
    if isinstance(value, FileSpec):
        return [(value, key)]
    if isinstance(value, Table):
        key = f'scenario "{value.name}",' if isinstance(value, ScenarioSpec) else key
        prefix = key + (" " if key.endswith(",") else "." if key else "")
        return [found for name, part in value for found in _named_files(part, prefix + name)]
    return [found for part in value for found in _named_files(part, key)] if isinstance(value, list) else []


def read_study_file(
    path: Path, data: Path | None, variant: str | None, diagnostics: Diagnostics
) -> tuple[StudySpec, Files]:
    if not path.is_file():
        raise InputError(f"{path}: no such study file. Give the path of a study.toml.")
    if data is not None and not data.is_dir():
        raise InputError(f"{data}: no such folder, for --data. Give the folder that holds the study's files.")
    files = Files([path.parent, *([data] if data else [])], diagnostics)
    spec = parse_study(
        files.open(FileSpec(path=path.name), "study").read_text(),
        path.name,
        variant,
        MODEL_NAMES,
        files.diagnostics,
    )
    files.datum = spec.datum
    check_study_codes(spec, path.name, files.diagnostics)
    for file, key in _named_files(spec):
        with files.diagnostics.collecting():
            files.find(file, key)
    return spec, files


def _check_alone(layers: dict[str, InputFile], diagnostics: Diagnostics) -> None:
    """What can be said of the layers when there is no study area to lay them on."""
    for name, file in layers.items():
        shapes = [LINES] if name in ("reaches", "assets") else [POINTS] if name in _READERS else [POLYGONS]
        with diagnostics.collecting():
            if not is_raster(file):
                file.crs(read_frame(file, [*shapes, POINTS]).crs)


def _check_output(study_file: str, grid: Grid) -> None:
    if (cells := grid.shape[0] * grid.shape[1]) > MOST_CELLS:
        raise InputError(
            f"{study_file}, output.cell_size: {grid.cell_size:g} m gives maps of {cells:,} cells, or "
            f"{4 * cells / 1e9:,.0f} GB each. The limit is {MOST_CELLS:,}. Give larger cells."
        )


def read_inputs(spec: StudySpec, study_file: str, files: Files) -> Inputs:
    """Problems that leave the rest readable are kept in the diagnostics, and are the caller's to raise."""
    diagnostics = files.diagnostics
    layers = {name: features.no_features() for name in _READERS} | {"reaches": no_reaches()}
    if not spec.mapped:
        none = np.zeros((0, 0))
        terrain = Terrain(Grid(0, 0, 1, (0, 0)), none, none.astype(bool), none.astype(int))
        return Inputs(
            link_references(spec, [], [], study_file, diagnostics),
            terrain,
            Lidar([]),
            features.no_features().assign(basin=""),
            population=None,
            **layers,
        )
    opened, dem, area = dict[str, InputFile](), None, None
    for name, given in spec.layers:
        with diagnostics.collecting():
            opened |= {name: files.open(given, f"layers.{name}")} if given else {}
    with diagnostics.collecting():
        dem = Dem([files.open(tile, "terrain.dem") for tile in spec.terrain.dem], opened.get("subbasins"))
    for name in filter(opened.__contains__, _READERS):
        with diagnostics.collecting():
            if dem:
                layers[name] = _READERS[name](opened[name], dem.grid)
    unread = any(given and layers[name].empty for name, given in spec.layers if name in layers)
    with diagnostics.collecting():
        if dem and ("subbasins" in opened or not spec.layers.subbasins):
            named = spec.layers.reaches.path if spec.layers.reaches else ""
            derived = (
                derive_subbasins(dem, layers["reaches"], diagnostics, named)
                if spec.terrain.derive_subbasins
                else None
            )
            area = read_area(dem, opened.get("subbasins"), derived, spec.terrain.fill_holes)
    if dem is None or area is None:
        _check_alone(opened, diagnostics)
        raise diagnostics.error()
    terrain, subbasins = area
    check_seams(dem, terrain)
    with diagnostics.collecting():
        if spec.output.cell_size:
            _check_output(study_file, terrain.grid.resized(spec.output.cell_size))
    with diagnostics.collecting():
        terrain = replace(terrain, manning=read_manning(spec.terrain, files, terrain))
    with diagnostics.collecting():
        if "obstacles" in opened:
            terrain = replace(terrain, obstacles=read_obstacles(opened["obstacles"], terrain))
    lidar = Lidar([dem])
    with diagnostics.collecting():
        lidar = read_lidar([files.open(file, "terrain.lidar") for file in spec.terrain.lidar or []], dem)
        if len(lidar.dems) > 1:
            check_lidar(lidar.dems[0], terrain)
    all_reaches = layers["reaches"]
    left_out = link_layers(layers, opened, subbasins, terrain)
    spec = link_references(spec, layers["reaches"]["id"], subbasins["id"], study_file, diagnostics)
    population = None
    with diagnostics.collecting():
        if "population" in opened:
            population = read_population(opened["population"], dem, terrain, subbasins.union_all())

    inputs = Inputs(spec, terrain, lidar, subbasins, population=population, **layers)
    inputs.evacuations = spec.hazard.evacuations if spec.hazard else {}
    for scenario in spec.scenarios:
        with diagnostics.collecting():
            inputs.scenarios.append(
                ScenarioReader(scenario, inputs, dem.tiles[0].crs, study_file, files).read()
            )
    with diagnostics.collecting():
        if spec.defenses.fragility:
            file = files.open(spec.defenses.fragility, "defenses.fragility")
            far_reaches = all_reaches[all_reaches["id"].isin(left_out)].copy()
            curves = read_fragility(file)
            inputs.fragility = curves if unread else link_curves(curves, file, inputs, far_reaches)
    with diagnostics.collecting():
        if spec.hazard and spec.hazard.storms and not unread:
            inputs.storms = read_storm_set(
                spec.hazard,
                files,
                list(inputs.reaches["id"]),
                left_out,
                list(subbasins["id"]),
                spec.defenses.given_sea_level,
            )
    with diagnostics.collecting():
        inputs.exposure = read_exposure(spec.damage, opened, files, terrain, list(subbasins["id"]))
    if unread:
        # Placing the breaches would blame them for the features of a layer that failed.
        raise diagnostics.error()
    return inputs
