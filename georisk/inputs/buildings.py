"""The layer of buildings: their values, floors and storeys, and their places on the DEM."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import quoted, together
from georisk.core.errors import InputError
from georisk.formats.files import InputFile
from georisk.formats.headers import header_unit
from georisk.formats.layers.frames import POINTS, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.inputs.contents import contents_values
from georisk.inputs.damage_curves import (
    CONTENTS,
    STRUCTURE,
    DamageCurves,
)
from georisk.inputs.exposure_items import ItemCollector, read_occupancies
from georisk.inputs.floors import ELEVATION, HEIGHT, read_floors
from georisk.inputs.footprints import place_buildings
from georisk.inputs.model import Footprints, Terrain
from georisk.inputs.storeys import STOREY_ROLES, read_storeys, share_in_reach
from georisk.study.consequences import DamageSpec

PLACED = "in the study area"  # the status of a building whose damage is counted
# The National Structure Inventory's name for each of our fields.
_INVENTORY = {
    "id": "fd_id",
    "occupancy": "occtype",
    "value": "val_struct",
    "contents_value": "val_cont",
    "floor_height": "found_ht",
}


def _adopt_inventory(layer: Layer) -> None:
    """Reads the layer as the National Structure Inventory, if it is one.

    Fields that a user has added to it are warned of if they are passed over, or read as feet like its own.
    """
    file = layer.file
    columns = {role: layer.column(role) for role in (*_INVENTORY, ELEVATION) if role != "id"}
    layer.adopt(_INVENTORY, "the National Structure Inventory's")
    was_adopted = layer.file is not file
    if not was_adopted:
        return
    for role, column in columns.items():
        if column is None or column.isna().all():
            continue
        name = str(column.name)
        used = layer.file.spec.fields.get(role, role)
        is_from_inventory = name.lower() == _INVENTORY.get(role)
        if role not in file.spec.fields and used != role:
            file.warn(
                f'has both "{name}" and the National Structure Inventory\'s "{used}", which was used. Choose '
                f'one on {file.key}, as fields = {{ {role} = "{name}" }}.'
            )
        elif role in (HEIGHT, ELEVATION) and not (is_from_inventory or file.spec.unit or header_unit(name)):
            file.warn(
                f'has the National Structure Inventory\'s fields, so its "{name}" was read as feet too. If '
                f'it is in metres, rename it "{name}_m" and set fields = {{ {role} = "{name}_m" }} on '
                f'{file.key}. If it is in feet, set unit = "ft".'
            )


def _read_fields(layer: Layer, ground: FloatArray, spec: DamageSpec) -> dict[str, Any]:
    return together(
        id=lambda: layer.ids(unique=False),
        occupancy=lambda: read_occupancies(layer, required=True),
        value=lambda: layer.numbers("value", required=True, least=0),
        contents_value=lambda: layer.numbers("contents_value", least=0),
        ground_m=lambda: ground,
        floor_height_m=lambda: read_floors(layer, ground, spec.floor_height or 0.0),
        storeys=lambda: read_storeys(layer),
    )


def _statuses(shapes: np.ndarray, is_placed: BoolArray, terrain: Terrain) -> np.ndarray:
    """For each building, PLACED or the reason why it is left out."""
    grid = terrain.grid
    x, y = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    is_off_grid = ~grid.holds(*grid.locate(x, y))
    is_on_nodata = np.isnan(grid.sample(terrain.dem, x, y))
    return np.select(
        [is_placed, is_off_grid, is_on_nodata], [PLACED, "off the grid", "on nodata"], "outside the subbasins"
    )


def _warn_of_unplaced(file: InputFile, unplaced: GeoDataFrame) -> None:
    for status, buildings in unplaced.groupby("status"):
        worth = (buildings["value"] + buildings["contents_value"]).sum()
        file.warn(
            f"{len(buildings):,} buildings worth {worth:,.0f} are {status}, so their damage is unknown and "
            f"left out: {quoted(buildings['id'])}. The buildings table lists them all."
        )


def _shares_in_reach(
    file: InputFile, buildings: GeoDataFrame, curves: DamageCurves, spec: DamageSpec
) -> FloatArray:
    """The share of each building's value that its curves apply to. See `share_in_reach` for the rule."""
    if not spec.scale_by_storeys:
        file.assume("A damage curve applies to a building's whole value, however many storeys it has.")
        return np.ones(len(buildings))
    is_placed = buildings["status"] == PLACED
    is_counted = is_placed & (buildings["value"] + buildings["contents_value"] > 0)
    tall_occupancies = buildings["occupancy"][is_counted & (buildings["storeys"] > 1)].unique()
    last_depth_by_occupancy = {}
    for occupancy in tall_occupancies:
        with suppress(InputError):  # A missing curve is told of when the items are added.
            depths, _ = curves.find(occupancy, STRUCTURE, "")
            last_depth_by_occupancy[occupancy] = depths[-1]
    last_depths = buildings["occupancy"].map(last_depth_by_occupancy).to_numpy(float)
    shares = share_in_reach(buildings["storeys"].to_numpy(), last_depths)
    file.assume(
        "A damage curve covers one storey for each 9 ft (2.74 m), or part of that, up to its last depth. Of "
        "a taller building and its contents only those storeys' share of the value can be damaged, as in the "
        f"USACE's go-consequences. That lowers the damage of {(shares[is_counted] < 1).sum():,} buildings."
    )
    without_storeys = int((is_counted & buildings["storeys"].isna()).sum())
    if without_storeys:
        file.assume(
            f"{without_storeys:,} buildings give no storeys, so their curves apply to their whole value."
        )
    return np.where(is_placed, shares, np.nan)


def _add_items(layer: Layer, buildings: GeoDataFrame, cells: IntArray, collector: ItemCollector) -> None:
    places = pd.DataFrame(
        {
            "feature": buildings.index,
            "cell": cells,
            "ground": buildings["ground_m"],
            "floor": buildings["floor_height_m"],
            "share": buildings.get("share_in_reach", 1.0),
        }
    )
    for part, column in ((STRUCTURE, "value"), (CONTENTS, "contents_value")):
        items = places.assign(value=buildings[column])
        collector.add(layer, part, items[cells >= 0], list(buildings["occupancy"]))


def read_buildings(
    file: InputFile, spec: DamageSpec, terrain: Terrain, levees: np.ndarray, collector: ItemCollector
) -> tuple[GeoDataFrame, Footprints]:
    """The table of all buildings, and the cells from which water reaches each.

    The structure and the contents of each one in the study area are added to `collector`. `levees` are the
    reaches' lines, across which no water is taken.
    """
    roles = [*_INVENTORY, ELEVATION, *STOREY_ROLES]
    layer = Layer(file, terrain.grid, "building", [POINTS, POLYGONS], roles)
    _adopt_inventory(layer)
    shapes = shapely.force_2d(layer.geometry)
    sites = place_buildings(shapes, terrain, levees, spec.widest_building)
    is_placed = sites.cell >= 0
    ground = np.where(is_placed, terrain.dem.ravel()[sites.footprints.base].astype(float), np.nan)
    if sites.in_hole.any():
        file.assume(
            f"{sites.in_hole.sum():,} buildings stand in holes of the DEM, and take the ground and the water "
            "beside them."
        )
    fields = _read_fields(layer, ground, spec)
    fields["status"] = _statuses(shapes, is_placed, terrain)
    buildings = GeoDataFrame(fields, geometry=shapes)
    if not is_placed.any():
        raise file.error(
            f"none of its {len(buildings):,} buildings is in the study area. Check its place and its CRS."
        )
    buildings["contents_value"] = contents_values(file, buildings, collector.curves)
    _warn_of_unplaced(file, buildings[~is_placed])
    if buildings["storeys"].isna().all():
        del buildings["storeys"]
    else:
        buildings["share_in_reach"] = _shares_in_reach(file, buildings, collector.curves, spec)
    _add_items(layer, buildings, sites.cell, collector)
    return buildings, sites.footprints
