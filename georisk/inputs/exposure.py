"""What a flood can damage: buildings, land use and lines, each placed on the DEM's cells."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import quoted
from georisk.core.errors import InputError
from georisk.formats.files import Files, InputFile
from georisk.formats.layers.frames import LINES, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.names import name_key
from georisk.inputs.buildings import read_buildings
from georisk.inputs.damage_curves import (
    STRUCTURE,
    read_damage_curves,
    read_elevation_loss,
)
from georisk.inputs.exposure_items import ItemCollector, read_occupancies
from georisk.inputs.footprints import cells_at
from georisk.inputs.model import Exposure, Footprints, Terrain
from georisk.inputs.reaches import read_reaches
from georisk.inputs.terrain import burn
from georisk.study.consequences import DamageSpec

PIECES_PER_CELL = 4  # A line is cut into pieces no longer than a cell's side over this.


def read_exposure(
    spec: DamageSpec, layers: dict[str, InputFile], files: Files, terrain: Terrain, subbasins: list[str]
) -> Exposure | None:
    """All that a flood can damage, or None if the study gives nothing.

    `layers` holds the files of the study's layers by their keys, and `subbasins` the subbasins' ids.
    """
    if not (spec.elevation_loss or layers.keys() & {"buildings", "land_use", "assets"}):
        return None
    _check_occupancies(spec)
    collector = ItemCollector(read_damage_curves(spec, files))
    if "buildings" in layers:
        levees = _levee_lines(layers.get("reaches"), terrain)
        buildings, footprints = read_buildings(layers["buildings"], spec, terrain, levees, collector)
    else:
        buildings = GeoDataFrame(geometry=[])
        footprints = Footprints(np.zeros(0, int), np.zeros(1, int), np.zeros(0, np.int32))
    if "land_use" in layers:
        _read_land_use(layers["land_use"], terrain, collector)
    if "assets" in layers:
        _read_lines(layers["assets"], terrain, collector)
    by_stage = {}
    if spec.elevation_loss:
        by_stage = read_elevation_loss(files.open(spec.elevation_loss, "damage.elevation_loss"), subbasins)
    return Exposure(collector.all_items(), collector.used_curves, buildings, footprints, by_stage)


def _check_occupancies(spec: DamageSpec) -> None:
    """Refuses two spellings of one occupancy that are mapped to different curves."""
    first_spellings: dict[str, str] = {}
    for name, curves in spec.occupancies.items():
        first = first_spellings.setdefault(name_key(name), name)
        if list(map(name_key, curves)) != list(map(name_key, spec.occupancies[first])):
            raise InputError(
                f'damage.occupancies: "{first}" and "{name}" are one name, but have different curves. '
                "Remove one."
            )


def _levee_lines(file: InputFile | None, terrain: Terrain) -> np.ndarray:
    if file:
        with suppress(InputError):  # The layer's own faults have been told.
            return read_reaches(file, terrain.grid).geometry.to_numpy()
    return np.zeros(0, object)


class _ValuedPieces(NamedTuple):
    """Polygons or lines, cut into pieces that each count in one cell."""

    features: IntArray
    cells: IntArray  # flat indices, or -1 outside the study area
    values: FloatArray


def _add_pieces(layer: Layer, pieces: _ValuedPieces, terrain: Terrain, collector: ItemCollector) -> None:
    is_inside = pieces.cells >= 0
    items = pd.DataFrame(
        {
            "feature": pieces.features,
            "cell": pieces.cells,
            "ground": terrain.dem.ravel()[pieces.cells],
            "floor": 0.0,
            "share": 1.0,
            "value": pieces.values,
        }
    )
    collector.add(layer, STRUCTURE, items[is_inside], read_occupancies(layer))
    if not is_inside.any():
        raise layer.file.error("covers no cell of the study area. Check its place and its CRS.")
    layer.file.understood(f"worth {pieces.values[is_inside].sum():,.0f} in the study area")


def _read_land_use(file: InputFile, terrain: Terrain, collector: ItemCollector) -> None:
    """Adds an item for each cell whose centre lies in one of the layer's polygons."""
    grid = terrain.grid
    layer = Layer(file, grid, "polygon", [POLYGONS], ["id", "occupancy", "value_per_m2"])
    layer.column("occupancy", required=True)
    value_per_cell = layer.numbers("value_per_m2", required=True, least=0) * grid.cell_area
    polygon_of_cell = burn(layer.geometry, range(len(value_per_cell)), grid, -1, "int32").ravel()
    cells = np.flatnonzero((polygon_of_cell >= 0) & terrain.inside.ravel())
    features = polygon_of_cell[cells]
    _add_pieces(layer, _ValuedPieces(features, cells, value_per_cell[features]), terrain, collector)


def _read_lines(file: InputFile, terrain: Terrain, collector: ItemCollector) -> None:
    """Adds an item for each short piece of the layer's lines, in the cell that holds its middle."""
    grid = terrain.grid
    layer = Layer(file, grid, "line", [LINES], ["id", "occupancy", "damage_per_km"])
    lines = shapely.segmentize(layer.geometry, grid.cell_size / PIECES_PER_CELL)
    parts, feature_of_part = shapely.get_parts(lines, return_index=True)
    xy, part_of_vertex = shapely.get_coordinates(parts, return_index=True)
    is_piece = part_of_vertex[1:] == part_of_vertex[:-1]  # and not the jump from one part to the next
    starts = xy[:-1][is_piece]
    ends = xy[1:][is_piece]
    features = feature_of_part[part_of_vertex[1:][is_piece]]
    lengths = np.hypot(*(ends - starts).T)
    middles = (ends + starts) / 2
    cells = cells_at(terrain, *middles.T)

    length_outside = lengths[cells < 0].sum()
    if length_outside > grid.cell_size:
        names = np.array(layer.ids(unique=False))[np.unique(features[cells < 0])]
        file.warn(
            f"{length_outside:,.0f} m of {quoted(names)} lie outside the study area or on nodata, and are "
            "left out."
        )
    damage_per_km = layer.numbers("damage_per_km", required=True, least=0)
    values = damage_per_km[features] * lengths / 1000
    _add_pieces(layer, _ValuedPieces(features, cells, values), terrain, collector)
