"""study.qgz, written without QGIS."""

import zipfile
from xml.etree.ElementTree import Element

from pyproj import CRS

from georisk.publish.publication import (
    CRESTS,
    GEOPACKAGE,
    HILLSHADE_RASTER,
    RANKING,
    RISK,
    SYSTEM,
    TERRAIN,
    LayerEntry,
    Publication,
    RasterEntry,
)
from georisk.publish.qgis_styles import QGIS_VERSION, node, qgis_document, style_layer, style_raster
from georisk.publish.themes import NO_GROUND

# These groups lie on top, in this order. The terrain is at the bottom, and the rest are in between.
_TOP_GROUPS = (CRESTS, RANKING, SYSTEM, RISK)
_VIEW_MARGIN = 0.05  # around the study area, as a share of its longer side

_Entry = RasterEntry | LayerEntry


def _add_crs(parent: Element, crs: CRS) -> None:
    system = node(parent, "spatialrefsys")
    node(system, "wkt", crs.to_wkt())
    node(system, "authid", ":".join(crs.to_authority(min_confidence=90) or ()))
    node(system, "description", crs.name)


def _add_opening_view(root: Element, publication: Publication, crs: CRS) -> None:
    west, south, east, north = (metres / publication.grid.crs_unit for metres in publication.extent)
    margin = _VIEW_MARGIN * max(east - west, north - south)
    sides = {"xmin": west - margin, "ymin": south - margin, "xmax": east + margin, "ymax": north + margin}

    canvas = node(root, "mapcanvas", name="theMapCanvas")
    extent = node(canvas, "extent")
    for side, coordinate in sides.items():
        node(extent, side, coordinate)
    _add_crs(node(canvas, "destinationsrs"), crs)

    view = node(root, "ProjectViewSettings")
    _add_crs(node(view, "DefaultViewExtent", **sides), crs)


def _add_properties(root: Element) -> None:
    """Set relative paths, so that the folder can be moved, and the colour behind the map."""
    properties = node(root, "properties")
    node(node(properties, "Paths"), "Absolute", "false", type="bool")
    gui = node(properties, "Gui")
    for channel, value in zip(("Red", "Green", "Blue"), bytes.fromhex(NO_GROUND[1:]), strict=True):
        node(gui, f"CanvasColor{channel}Part", value, type="int")
    node(node(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")


def _from_top_to_bottom(publication: Publication) -> list[_Entry]:
    """All layers and rasters in the order of the layer tree. In a group, the layers lie over the rasters."""
    layers: list[_Entry] = list(reversed(publication.layers))
    rasters: list[_Entry] = list(publication.rasters.values())
    groups = list(dict.fromkeys(entry.group for entry in rasters + layers))

    def place(entry: _Entry) -> tuple[int, int]:
        if entry.group == (TERRAIN,):
            tier = len(_TOP_GROUPS) + 1
        elif entry.group[0] in _TOP_GROUPS:
            tier = _TOP_GROUPS.index(entry.group[0])
        else:
            tier = len(_TOP_GROUPS)
        return tier, groups.index(entry.group)

    return sorted(layers + rasters, key=place)


def _is_checked(entry: _Entry, publication: Publication) -> bool:
    """Whether an entry is turned on within its group.

    A scenario's group is off, but its first raster is on, so turning the group on shows its depth.
    """
    if isinstance(entry, LayerEntry):
        return entry.group == (RISK,) or any(overlay.name == entry.name for overlay in publication.overlays)
    if entry is publication.opening_raster or entry.path == HILLSHADE_RASTER:
        return True
    return len(entry.group) > 1 and entry is publication.first_raster_in(entry.group)


def _check_state(is_checked: bool) -> str:
    return "Qt::Checked" if is_checked else "Qt::Unchecked"


class _LayerTree:
    """The groups of QGIS's layer panel. The top ones are on, as is the one that the map opens on."""

    def __init__(self, root: Element, opening_group: tuple[str, ...]) -> None:
        self._groups: dict[tuple[str, ...], Element] = {(): node(root, "layer-tree-group")}
        self._opening_group = opening_group

    def group(self, path: tuple[str, ...]) -> Element:
        """The group at this path, which is made at its first use."""
        if path not in self._groups:
            is_on = len(path) == 1 or path == self._opening_group
            parent = self.group(path[:-1])
            self._groups[path] = node(
                parent, "layer-tree-group", name=path[-1], checked=_check_state(is_on), expanded=int(is_on)
            )
        return self._groups[path]


def _add_map_layer(
    layers: Element, group: Element, entry: _Entry, layer_id: str, crs: CRS, is_checked: bool
) -> None:
    """Add an entry to the project's list of layers, and to its group of the layer tree."""
    if isinstance(entry, RasterEntry):
        title = entry.theme.title
        source = f"./{entry.path}"
        provider = "gdal"
        layer = node(layers, "maplayer", type="raster")
        style_raster(layer, entry.theme)
    else:
        title = entry.title
        source = f"./{GEOPACKAGE}|layername={entry.name}"
        provider = "ogr"
        layer = node(layers, "maplayer", type="vector", geometry=entry.shape)
        style_layer(layer, entry.style, entry.shape)
    node(layer, "id", layer_id)
    node(layer, "datasource", source)
    node(layer, "layername", title)
    node(layer, "provider", provider)
    _add_crs(node(layer, "srs"), crs)
    node(
        group,
        "layer-tree-layer",
        id=layer_id,
        name=title,
        source=source,
        providerKey=provider,
        checked=_check_state(is_checked),
        expanded=int(is_checked and entry.group != (TERRAIN,)),
    )


def write_project(publication: Publication) -> None:
    """Write a QGIS project of every raster and layer that the publication lists."""
    crs = publication.grid.crs
    assert crs is not None
    root = Element("qgis", projectname=publication.title, version=QGIS_VERSION)
    node(root, "title", publication.title)
    _add_crs(node(root, "projectCrs"), crs)
    tree = _LayerTree(root, publication.opening_raster.group)
    layers = node(root, "projectlayers")
    _add_opening_view(root, publication, crs)
    _add_properties(root)
    for number, entry in enumerate(_from_top_to_bottom(publication)):
        layer_id = f"georisk_layer_{number:05d}"
        _add_map_layer(layers, tree.group(entry.group), entry, layer_id, crs, _is_checked(entry, publication))
    with zipfile.ZipFile(publication.file("study.qgz"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("study.qgs", qgis_document(root))
