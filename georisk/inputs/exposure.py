"""What a flood can damage: buildings, land use and lines, each placed on the DEM's cells."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray, IntArray
from georisk.core.diagnostics import quoted, together
from georisk.core.errors import InputError
from georisk.core.series import CurvePoints
from georisk.formats.files import Files, InputFile
from georisk.formats.headers import header_unit
from georisk.formats.hec_fda import OccupancyType
from georisk.formats.layers.frames import LINES, POINTS, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.names import name_key, respelt
from georisk.inputs.damage_curves import (
    CONTENTS,
    STRUCTURE,
    DamageCurves,
    read_damage_curves,
    read_elevation_loss,
)
from georisk.inputs.floors import ELEVATION, HEIGHT, read_floors
from georisk.inputs.footprints import cells_at, place_buildings
from georisk.inputs.model import Exposure, Footprints, Terrain
from georisk.inputs.reaches import read_reaches
from georisk.inputs.storeys import STOREY_ROLES, read_storeys, share_in_reach
from georisk.inputs.terrain import burn
from georisk.study.consequences import DamageSpec

PLACED = "in the study area"
_INVENTORY = {
    "id": "fd_id",
    "occupancy": "occtype",
    "value": "val_struct",
    "contents_value": "val_cont",
    "floor_height": "found_ht",
}
_LOWEST_RATIO = 0.02  # of contents to structure; one as low may be a fraction in place of a percent
_WHOLLY = (np.zeros(1), np.ones(1))  # the curve of something that any water ruins


@dataclass
class _Collector:
    terrain: Terrain
    curves: DamageCurves
    used: list[CurvePoints] = field(default_factory=list)
    items: list[pd.DataFrame] = field(default_factory=list)

    def add(self, layer: Layer, part: str, items: pd.DataFrame, occupancies: list[str]) -> None:
        """`items` are as `Exposure.items`. With no occupancy, all is lost once wet."""
        items = items[items["value"] > 0]
        codes, names = pd.factorize(np.array(occupancies, object)[items["feature"]])
        for code, name in enumerate(names):
            label = f"{layer.file.spec.path}, {layer.label(items['feature'].iloc[np.argmax(codes == code)])}"
            with layer.file.diagnostics.collecting():
                self.used.append(_WHOLLY)
                if name or layer.noun != "line":
                    self.used[-1] = self.curves.find(name, part, label)
        self.items.append(
            items.assign(curve=codes + len(self.used) - len(names), layer=layer.noun, part=part)
        )


def _check_occupancies(spec: DamageSpec) -> None:
    first_spellings: dict[str, str] = {}
    for name, curves in spec.occupancies.items():
        first = first_spellings.setdefault(name_key(name), name)
        if list(map(name_key, curves)) != list(map(name_key, spec.occupancies[first])):
            raise InputError(
                f'damage.occupancies: "{first}" and "{name}" are one name, but have different curves. '
                "Remove one."
            )


def _shares_in_reach(
    layer: Layer, buildings: GeoDataFrame, found: _Collector, spec: DamageSpec
) -> FloatArray:
    """Of each building's value, the share that its curves apply to."""
    diagnostics = layer.file.diagnostics
    if not spec.scale_by_storeys:
        diagnostics.assume("A damage curve applies to a building's whole value, however many storeys it has.")
        return np.ones(len(buildings))
    is_counted = (buildings["status"] == PLACED) & (buildings["value"] + buildings["contents_value"] > 0)
    last_depths = {}
    for name in buildings["occupancy"][is_counted & (buildings["storeys"] > 1)].unique():
        with suppress(InputError):  # A missing curve is told of when the items are added.
            depths, _ = found.curves.find(name, STRUCTURE, "")
            last_depths[name] = depths[-1]
    last_depth = buildings["occupancy"].map(last_depths).to_numpy(float)
    shares = share_in_reach(buildings["storeys"].to_numpy(), last_depth)
    diagnostics.assume(
        "A damage curve covers one storey for each 9 ft (2.74 m), or part of that, up to its last depth. Of "
        "a taller building and its contents only those storeys' share of the value can be damaged, as in the "
        f"USACE's go-consequences. That lowers the damage of {(shares[is_counted] < 1).sum():,} buildings."
    )
    if lacking := int((is_counted & buildings["storeys"].isna()).sum()):
        diagnostics.assume(
            f"{lacking:,} buildings give no storeys, so their curves apply to their whole value."
        )
    return np.where(buildings["status"] == PLACED, shares, np.nan)


def _warn_of_contents(file: InputFile, buildings: pd.DataFrame, occupancy_type: OccupancyType) -> None:
    """Of buildings that share a contents curve of HEC-FDA's, tell where its ratio may mislead."""
    ratio = occupancy_type.ratios.get("C")
    source = f"the {occupancy_type.label} in {occupancy_type.file.spec.path}"
    given = buildings["contents_value"]
    lacking = buildings["id"][given.isna()]
    if ratio is None:
        if len(lacking):
            file.warn(
                f"{len(lacking):,} buildings give no contents_value, and {source} has no "
                f"content-to-structure ratio, so their contents are left out: {quoted(lacking)}. Give either."
            )
        return
    if len(lacking) and 0 < ratio <= _LOWEST_RATIO:
        occupancy_type.file.warn(
            f"its content-to-structure ratio was read as {100 * ratio:g} %. If that is a fraction, multiply "
            "it by 100.",
            occupancy_type.label,
        )
    without_contents = buildings["id"][(given == 0) & (buildings["value"] > 0)]
    if len(without_contents) and ratio > 0:
        file.warn(
            f"{len(without_contents):,} buildings have a contents_value of 0, which was kept: "
            f"{quoted(without_contents)}. To use the ratio of {100 * ratio:g} % of {source}, leave it empty."
        )
    differing = buildings["id"][(given > 0) & ~np.isclose(given, buildings["value"], rtol=0.01)]
    if len(differing) and ratio == 1:
        file.warn(
            f"{len(differing):,} buildings have a contents_value that differs from their value, and it was "
            f"used: {quoted(differing)}. But {source} has a content-to-structure ratio of 100 %, which often "
            "marks a contents curve that is a share of the structure's value. If it is, their contents' "
            "damage is wrong, so leave contents_value empty."
        )


def _contents_values(file: InputFile, buildings: pd.DataFrame, curves: DamageCurves) -> FloatArray:
    """As given, or else the structure's value times HEC-FDA's content-to-structure ratio, or else 0."""
    ratios = {}
    if curves.hec_fda_types:
        for name, alike in buildings.groupby("occupancy", sort=False):
            if occupancy_type := curves.hec_fda_contents(str(name)):
                _warn_of_contents(file, alike, occupancy_type)
                ratios[name] = occupancy_type.ratios.get("C", np.nan)
    given = buildings["contents_value"].to_numpy(float)
    by_ratio = (buildings["value"] * buildings["occupancy"].map(ratios)).to_numpy(float)
    is_filled = np.isnan(given) & np.isfinite(by_ratio)
    is_kept = np.isfinite(given) & np.isfinite(by_ratio)
    if is_filled.any():
        file.assume(
            f"{is_filled.sum():,} buildings give no contents_value, so it is their value times the content-"
            f"to-structure ratio of their HEC-FDA occupancy type, {by_ratio[is_filled].sum():,.0f} in all."
        )
    if is_kept.any():
        file.assume(
            f"{is_kept.sum():,} buildings keep their own contents_value, {given[is_kept].sum():,.0f} in all. "
            f"HEC-FDA's content-to-structure ratios would give {by_ratio[is_kept].sum():,.0f}."
        )
    return np.nan_to_num(np.where(is_filled, by_ratio, given))


def _occupancies(layer: Layer, required: bool = False) -> list[str]:
    """Each in its first spelling. They share a curve in any case, so a second spelling needs no warning."""
    given = layer.texts("occupancy", required, respell=False)
    distinct = list(dict.fromkeys(given))
    spellings = dict(zip(distinct, respelt(distinct, distinct), strict=True))
    return [spellings[name] for name in given]


def _adopt_inventory(layer: Layer) -> None:
    """Read it as the National Structure Inventory if it is one, and tell what becomes of added fields."""
    file = layer.file
    named = {role: layer.column(role) for role in (*_INVENTORY, ELEVATION) if role != "id"}
    layer.adopt(_INVENTORY, "the National Structure Inventory's")
    if layer.file is file:
        return
    for role, column in named.items():
        if column is None or column.isna().all():
            continue
        name, used = str(column.name), layer.file.spec.fields.get(role, role)
        is_inventorys = name.lower() == _INVENTORY.get(role)
        if role not in file.spec.fields and used != role:
            file.warn(
                f'has both "{name}" and the National Structure Inventory\'s "{used}", which was used. Choose '
                f'one on {file.key}, as fields = {{ {role} = "{name}" }}.'
            )
        elif role in (HEIGHT, ELEVATION) and not (is_inventorys or file.spec.unit or header_unit(name)):
            file.warn(
                f'has the National Structure Inventory\'s fields, so its "{name}" was read as feet too. If '
                f'it is in metres, rename it "{name}_m" and set fields = {{ {role} = "{name}_m" }} on '
                f'{file.key}. If it is in feet, set unit = "ft".'
            )


def _read_buildings(
    file: InputFile, found: _Collector, spec: DamageSpec, reaches: np.ndarray
) -> tuple[GeoDataFrame, Footprints]:
    terrain = found.terrain
    roles = [*_INVENTORY, "floor_elevation", *STOREY_ROLES]
    layer = Layer(file, terrain.grid, "building", [POINTS, POLYGONS], roles)
    _adopt_inventory(layer)
    shapes = shapely.force_2d(layer.geometry)
    cells, in_hole, footprints = place_buildings(shapes, terrain, reaches, spec.widest_building)
    ground = np.where(cells >= 0, terrain.dem.ravel()[footprints.base].astype(float), np.nan)
    if in_hole.any():
        file.assume(
            f"{in_hole.sum():,} buildings stand in holes of the DEM, and take the ground and the water "
            "beside them."
        )
    table = together(
        id=lambda: layer.ids(unique=False),
        occupancy=lambda: _occupancies(layer, required=True),
        value=lambda: layer.numbers("value", required=True, least=0),
        contents_value=lambda: layer.numbers("contents_value", least=0),
        ground_m=lambda: ground,
        floor_height_m=lambda: read_floors(layer, ground, spec.floor_height or 0.0),
        storeys=lambda: read_storeys(layer),
    )
    x, y = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    status = np.select(
        [
            cells >= 0,
            ~terrain.grid.holds(*terrain.grid.locate(x, y)),
            np.isnan(terrain.grid.sample(terrain.dem, x, y)),
        ],
        [PLACED, "off the grid", "on nodata"],
        "outside the subbasins",
    )
    buildings = GeoDataFrame(table | {"status": status}, geometry=shapes)
    if (cells < 0).all():
        raise file.error(
            f"none of its {len(cells):,} buildings is in the study area. Check its place and its CRS."
        )
    buildings["contents_value"] = _contents_values(file, buildings, found.curves)
    for name, lost in buildings[cells < 0].groupby("status"):
        file.warn(
            f"{len(lost):,} buildings worth {(lost['value'] + lost['contents_value']).sum():,.0f} are "
            f"{name}, so their damage is unknown and left out: {quoted(lost['id'])}. The buildings table "
            "lists them all."
        )
    if buildings["storeys"].isna().all():
        del buildings["storeys"]
    else:
        buildings["share_in_reach"] = _shares_in_reach(layer, buildings, found, spec)
    places = pd.DataFrame(
        {
            "feature": buildings.index,
            "cell": cells,
            "ground": ground,
            "floor": table["floor_height_m"],
            "share": buildings.get("share_in_reach", 1.0),
        }
    )
    for part, column in ((STRUCTURE, "value"), (CONTENTS, "contents_value")):
        found.add(
            layer, part, places.assign(value=buildings[column])[cells >= 0], list(buildings["occupancy"])
        )
    return buildings, footprints


def _add_spread(
    layer: Layer, found: _Collector, features: IntArray, cells: IntArray, values: FloatArray
) -> None:
    ground = found.terrain.dem.ravel()[cells]
    items = pd.DataFrame(
        {"feature": features, "cell": cells, "ground": ground, "floor": 0.0, "share": 1.0, "value": values}
    )
    found.add(layer, STRUCTURE, items[cells >= 0], _occupancies(layer))
    if not (cells >= 0).any():
        raise layer.file.error("covers no cell of the study area. Check its place and its CRS.")
    layer.file.understood(f"worth {values[cells >= 0].sum():,.0f} in the study area")


def _read_land_use(file: InputFile, found: _Collector) -> None:
    grid = found.terrain.grid
    layer = Layer(file, grid, "polygon", [POLYGONS], ["id", "occupancy", "value_per_m2"])
    layer.column("occupancy", required=True)
    values = layer.numbers("value_per_m2", required=True, least=0) * grid.cell_area
    owners = burn(layer.geometry, range(len(values)), grid, -1, "int32").ravel()
    cells = np.flatnonzero((owners >= 0) & found.terrain.inside.ravel())
    _add_spread(layer, found, owners[cells], cells, values[owners[cells]])


def _read_lines(file: InputFile, found: _Collector) -> None:
    grid = found.terrain.grid
    layer = Layer(file, grid, "line", [LINES], ["id", "occupancy", "damage_per_km"])
    parts, owners = shapely.get_parts(
        shapely.segmentize(layer.geometry, grid.cell_size / 4), return_index=True
    )
    xy, index = shapely.get_coordinates(parts, return_index=True)
    joined = index[1:] == index[:-1]
    features, lengths = owners[index[1:][joined]], np.hypot(*np.diff(xy, axis=0).T)[joined]
    cells = cells_at(found.terrain, *((xy[1:] + xy[:-1]) / 2)[joined].T)
    if (lost := lengths[cells < 0].sum()) > grid.cell_size:
        names = np.array(layer.ids(unique=False))[np.unique(features[cells < 0])]
        file.warn(
            f"{lost:,.0f} m of {quoted(names)} lie outside the study area or on nodata, and are left out."
        )
    _add_spread(
        layer, found, features, cells, layer.numbers("damage_per_km", True, 0)[features] * lengths / 1000
    )


def _levee_lines(file: InputFile | None, terrain: Terrain) -> np.ndarray:
    with suppress(InputError):  # The layer's own faults have been told.
        if file:
            return read_reaches(file, terrain.grid).geometry.to_numpy()
    return np.zeros(0, object)


def read_exposure(
    spec: DamageSpec, layers: dict[str, InputFile], files: Files, terrain: Terrain, subbasins: list[str]
) -> Exposure | None:
    if not (spec.elevation_loss or layers.keys() & {"buildings", "land_use", "assets"}):
        return None
    _check_occupancies(spec)
    found = _Collector(terrain, read_damage_curves(spec, files))
    buildings = GeoDataFrame(geometry=[])
    footprints = Footprints(np.zeros(0, int), np.zeros(1, int), np.zeros(0, np.int32))
    if "buildings" in layers:
        reaches = _levee_lines(layers.get("reaches"), terrain)
        buildings, footprints = _read_buildings(layers["buildings"], found, spec, reaches)
    for name, read in (("land_use", _read_land_use), ("assets", _read_lines)):
        if name in layers:
            read(layers[name], found)
    by_stage = {}
    if spec.elevation_loss:
        by_stage = read_elevation_loss(files.open(spec.elevation_loss, "damage.elevation_loss"), subbasins)
    empty = pd.DataFrame(dict.fromkeys(["feature", "cell", "curve"], np.zeros(0, int)))
    empty = empty.assign(ground=0.0, floor=0.0, share=1.0, value=0.0, layer="", part="")
    items = pd.concat(found.items or [empty], ignore_index=True).astype({"ground": float})
    return Exposure(items, found.used, buildings, footprints, by_stage)
