"""Reads a study file and everything that it names.

A step that fails keeps its problem in the diagnostics, and the later steps go on where they can, so that the
user hears of all the faults at once.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from geopandas import GeoDataFrame

from georisk.consequences.mortality import MORTALITY_MODELS
from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import Diagnostics
from georisk.core.errors import InputError
from georisk.core.grid import Grid
from georisk.defenses.breach_growth import GROWTH_LAWS
from georisk.formats.files import Files, InputFile
from georisk.formats.rasters.raster import MOST_CELLS
from georisk.inputs.dem import Dem
from georisk.inputs.exposure import read_exposure
from georisk.inputs.features import no_features
from georisk.inputs.fragility import FragilityCurves, read_fragility
from georisk.inputs.layers import any_layer_failed, check_layers_alone, empty_layers, open_layers, read_layers
from georisk.inputs.lidar import Lidar, read_lidar
from georisk.inputs.links import link_curves, link_layers
from georisk.inputs.model import Exposure, Inputs, Scenario, Terrain
from georisk.inputs.named_files import find_named_files
from georisk.inputs.plausibility import check_lidar, check_seams
from georisk.inputs.population import read_population
from georisk.inputs.references import link_references
from georisk.inputs.scenarios import ScenarioReader
from georisk.inputs.storms import StormSet, read_storm_set
from georisk.inputs.study_codes import check_study_codes
from georisk.inputs.terrain import StudyArea, read_area, read_manning, read_obstacles
from georisk.study.model_names import BREACH_GROWTH, MORTALITY, ModelNames
from georisk.study.parse import parse_study
from georisk.study.schema import StudySpec
from georisk.study.values import FileSpec
from georisk.terrain.subbasins import derive_subbasins

BYTES_PER_CELL = 4  # of a result map, in single precision


def _model_names() -> ModelNames:
    """The names that the study file may choose among."""
    keys_by_law = {name: law.parameters for name, law in GROWTH_LAWS.items()}
    return {MORTALITY: MORTALITY_MODELS, BREACH_GROWTH: keys_by_law}


def read_study_file(
    path: Path, data: Path | None, variant: str | None, diagnostics: Diagnostics
) -> tuple[StudySpec, Files]:
    """The checked study or its `variant`, and the means to open its files.

    Those are looked for beside the study file, and then in the folder `data`.
    """
    if not path.is_file():
        raise InputError(f"{path}: no such study file. Give the path of a study.toml.")
    folders = [path.parent]
    if data is not None:
        if not data.is_dir():
            raise InputError(
                f"{data}: no such folder, for --data. Give the folder that holds the study's files."
            )
        folders.append(data)
    files = Files(folders, diagnostics)
    text = files.open(FileSpec(path=path.name), "study").read_text()
    spec = parse_study(text, path.name, variant, _model_names(), diagnostics)
    files.datum = spec.datum
    check_study_codes(spec, path.name, diagnostics)
    find_named_files(spec, files)
    return spec, files


def read_inputs(spec: StudySpec, study_file: str, files: Files) -> Inputs:
    """Loads and checks all of a study's inputs. `study_file` names the study in messages.

    Problems that leave the rest readable are kept in the diagnostics, and are the caller's to raise.
    """
    diagnostics = files.diagnostics
    if not spec.mapped:
        return _inputs_without_terrain(spec, study_file, diagnostics)

    # The ground and the levee system. Without a DEM and a study area, little more can be checked.
    layer_files = open_layers(spec.layers, files)
    dem = _open_dem(spec, layer_files, files)
    layers = read_layers(layer_files, dem.grid) if dem else empty_layers()
    layer_failed = any_layer_failed(spec.layers, layers)
    area = _read_study_area(spec, dem, layer_files, layers["reaches"], diagnostics) if dem else None
    if dem is None or area is None:
        check_layers_alone(layer_files, diagnostics)
        raise diagnostics.error()
    check_seams(dem, area.terrain)
    _check_output_size(spec, area.terrain.grid, study_file, diagnostics)
    terrain = _with_roughness_and_obstacles(area.terrain, spec, layer_files, files)
    lidar = _read_lidar(spec, dem, terrain, files)

    # The names by which the layers and the study file refer to each other.
    far_reaches = link_layers(layers, layer_files, area.subbasins, terrain)
    spec = link_references(spec, layers["reaches"]["id"], area.subbasins["id"], study_file, diagnostics)

    # The people, the floods and what they can damage.
    population = _read_people(layer_files.get("population"), dem, terrain, area.subbasins)
    inputs = Inputs(spec, terrain, lidar, area.subbasins, population=population, **layers)
    inputs.evacuations = spec.hazard.evacuations if spec.hazard else {}
    inputs.scenarios = _read_scenarios(inputs, dem, study_file, files)
    inputs.fragility = _read_fragility(inputs, far_reaches, layer_failed, files)
    if not layer_failed:
        inputs.storms = _read_tabled_storms(inputs, far_reaches, files)
    inputs.exposure = _read_exposure(inputs, layer_files, files)
    if layer_failed:
        # Placing the breaches would blame them for the features of the layer that failed.
        raise diagnostics.error()
    return inputs


def _inputs_without_terrain(spec: StudySpec, study_file: str, diagnostics: Diagnostics) -> Inputs:
    """The inputs of a study that has only rivers with a critical discharge: a grid of no cells."""
    no_cells = np.zeros((0, 0))
    return Inputs(
        spec=link_references(spec, [], [], study_file, diagnostics),
        terrain=Terrain(Grid(0, 0, 1, (0, 0)), no_cells, no_cells.astype(bool), no_cells.astype(int)),
        lidar=Lidar([]),
        subbasins=no_features().assign(basin=""),
        population=None,
        **empty_layers(),
    )


def _open_dem(spec: StudySpec, layer_files: dict[str, InputFile], files: Files) -> Dem | None:
    with files.diagnostics.collecting():
        tiles = [files.open(tile, "terrain.dem") for tile in spec.terrain.dem]
        return Dem(tiles, layer_files.get("subbasins"))
    return None


def _read_study_area(
    spec: StudySpec,
    dem: Dem,
    layer_files: dict[str, InputFile],
    reaches: GeoDataFrame,
    diagnostics: Diagnostics,
) -> StudyArea | None:
    """The study area, with its subbasins read or derived from the reaches, or None if that fails."""
    if spec.layers.subbasins and "subbasins" not in layer_files:
        return None
    with diagnostics.collecting():
        derived = None
        if spec.terrain.derive_subbasins:
            reaches_path = spec.layers.reaches.path if spec.layers.reaches else ""
            derived = derive_subbasins(dem, reaches, diagnostics, reaches_path)
        return read_area(dem, layer_files.get("subbasins"), derived, spec.terrain.fill_holes)
    return None


def _check_output_size(spec: StudySpec, grid: Grid, study_file: str, diagnostics: Diagnostics) -> None:
    if not spec.output.cell_size:
        return
    with diagnostics.collecting():
        output_grid = grid.resized(spec.output.cell_size)
        cells = output_grid.shape[0] * output_grid.shape[1]
        if cells > MOST_CELLS:
            raise InputError(
                f"{study_file}, output.cell_size: {output_grid.cell_size:g} m gives maps of {cells:,} cells, "
                f"or {BYTES_PER_CELL * cells / 1e9:,.0f} GB each. The limit is {MOST_CELLS:,}. Give larger "
                "cells."
            )


def _with_roughness_and_obstacles(
    terrain: Terrain, spec: StudySpec, layer_files: dict[str, InputFile], files: Files
) -> Terrain:
    with files.diagnostics.collecting():
        terrain = replace(terrain, manning=read_manning(spec.terrain, files, terrain))
    if "obstacles" in layer_files:
        with files.diagnostics.collecting():
            terrain = replace(terrain, obstacles=read_obstacles(layer_files["obstacles"], terrain))
    return terrain


def _read_lidar(spec: StudySpec, dem: Dem, terrain: Terrain, files: Files) -> Lidar:
    lidar = Lidar([dem])
    with files.diagnostics.collecting():
        lidar_files = [files.open(file, "terrain.lidar") for file in spec.terrain.lidar or []]
        lidar = read_lidar(lidar_files, dem)
        has_finer_dem = len(lidar.dems) > 1
        if has_finer_dem:
            check_lidar(lidar.dems[0], terrain)
    return lidar


def _read_people(
    file: InputFile | None, dem: Dem, terrain: Terrain, subbasins: GeoDataFrame
) -> FloatArray | None:
    if file:
        with file.diagnostics.collecting():
            return read_population(file, dem, terrain, subbasins.union_all())
    return None


def _read_scenarios(inputs: Inputs, dem: Dem, study_file: str, files: Files) -> list[Scenario]:
    scenarios = []
    for scenario in inputs.spec.scenarios:
        with files.diagnostics.collecting():
            reader = ScenarioReader(scenario, inputs, dem.tiles[0].crs, study_file, files)
            scenarios.append(reader.read())
    return scenarios


def _read_fragility(
    inputs: Inputs, far_reaches: GeoDataFrame, layer_failed: bool, files: Files
) -> FragilityCurves:
    """The fragility curves. If a layer failed they are not linked, since its curves would seem unused."""
    if inputs.spec.defenses.fragility:
        with files.diagnostics.collecting():
            file = files.open(inputs.spec.defenses.fragility, "defenses.fragility")
            curves = read_fragility(file)
            return curves if layer_failed else link_curves(curves, file, inputs, far_reaches)
    return {}


def _read_tabled_storms(inputs: Inputs, far_reaches: GeoDataFrame, files: Files) -> StormSet | None:
    hazard = inputs.spec.hazard
    if hazard and hazard.storms:
        with files.diagnostics.collecting():
            return read_storm_set(
                hazard,
                files,
                reaches=list(inputs.reaches["id"]),
                left_out=frozenset(far_reaches["id"]),
                subbasins=list(inputs.subbasins["id"]),
                sea_level=inputs.spec.defenses.given_sea_level,
            )
    return None


def _read_exposure(inputs: Inputs, layer_files: dict[str, InputFile], files: Files) -> Exposure | None:
    with files.diagnostics.collecting():
        subbasins = list(inputs.subbasins["id"])
        return read_exposure(inputs.spec.damage, layer_files, files, inputs.terrain, subbasins)
    return None
