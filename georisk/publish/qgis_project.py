"""study.qgz, written without QGIS."""

import zipfile
from xml.etree.ElementTree import Element, tostring

from pyproj import CRS

from georisk.publish.publication import (
    CRESTS,
    GEOPACKAGE,
    RANKING,
    RISK,
    SYSTEM,
    TERRAIN,
    LayerEntry,
    Publication,
    RasterEntry,
)
from georisk.publish.qgis_styles import DOCTYPE, QGIS_VERSION, node, style_layer, style_raster
from georisk.publish.themes import NO_GROUND

_ORDER = (CRESTS, RANKING, SYSTEM, RISK)  # on top; the terrain is at the bottom, and the rest in between


def _crs(parent: Element, crs: CRS) -> None:
    system = node(parent, "spatialrefsys")
    node(system, "wkt", crs.to_wkt())
    node(system, "authid", ":".join(crs.to_authority(min_confidence=90) or ()))
    node(system, "description", crs.name)


def _extent(parent: Element, tag: str, publication: Publication, **attributes: object) -> Element:
    west, south, east, north = (value / publication.grid.crs_unit for value in publication.extent)
    pad = 0.05 * max(east - west, north - south)
    box = node(parent, tag, **attributes)
    for name, value in {
        "xmin": west - pad,
        "ymin": south - pad,
        "xmax": east + pad,
        "ymax": north + pad,
    }.items():
        node(box, name, value)
    return box


def _is_shown(entry: RasterEntry | LayerEntry, publication: Publication) -> bool:
    """Within its group. A scenario's group is off, but turning it on shows its depth."""
    if isinstance(entry, LayerEntry):
        return entry.group == (RISK,) or any(overlay.name == entry.name for overlay in publication.overlays)
    return (
        entry is publication.opening_raster
        or entry.path.endswith("hillshade.tif")
        or (len(entry.group) > 1 and entry is publication.first_of(entry.group))
    )


def _group(
    tree: Element, groups: dict[tuple[str, ...], Element], path: tuple[str, ...], opening: tuple[str, ...]
) -> Element:
    if path and path not in groups:
        on = len(path) == 1 or path == opening
        parent = _group(tree, groups, path[:-1], opening)
        groups[path] = node(
            parent,
            "layer-tree-group",
            name=path[-1],
            checked="Qt::Checked" if on else "Qt::Unchecked",
            expanded=int(on),
        )
    return groups[path] if path else tree


def write_project(publication: Publication) -> None:
    crs = publication.grid.crs
    assert crs is not None
    root = Element("qgis", projectname=publication.title, version=QGIS_VERSION)
    node(root, "title", publication.title)
    _crs(node(root, "projectCrs"), crs)
    tree, layers = node(root, "layer-tree-group"), node(root, "projectlayers")
    canvas = node(root, "mapcanvas", name="theMapCanvas")
    _extent(canvas, "extent", publication)
    _crs(node(canvas, "destinationsrs"), crs)
    view = node(root, "ProjectViewSettings")
    _crs(node(view, "DefaultViewExtent", **{side.tag: side.text for side in canvas[0]}), crs)
    properties = node(root, "properties")
    node(node(properties, "Paths"), "Absolute", "false", type="bool")
    gui = node(properties, "Gui")
    for name, part in zip(("Red", "Green", "Blue"), bytes.fromhex(NO_GROUND[1:]), strict=True):
        node(gui, f"CanvasColor{name}Part", part, type="int")
    node(node(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")

    entries: list[RasterEntry | LayerEntry] = [*publication.layers[::-1], *publication.rasters.values()]
    places = list(dict.fromkeys(entry.group for entry in entries[len(publication.layers) :] + entries))
    entries.sort(
        key=lambda e: (e.group == (TERRAIN,), (*_ORDER, e.group[0]).index(e.group[0]), places.index(e.group))
    )
    groups: dict[tuple[str, ...], Element] = {}
    for number, entry in enumerate(entries):
        if isinstance(entry, RasterEntry):
            layer = node(layers, "maplayer", type="raster")
            title, source, provider = entry.theme.title, f"./{entry.path}", "gdal"
            style_raster(layer, entry.theme)
        else:
            layer = node(layers, "maplayer", type="vector", geometry=entry.shape)
            title, source, provider = entry.title, f"./{GEOPACKAGE}|layername={entry.name}", "ogr"
            style_layer(layer, entry.style, entry.shape)
        identity = f"georisk_layer_{number:05d}"
        for tag, text in (
            ("id", identity),
            ("datasource", source),
            ("layername", title),
            ("provider", provider),
        ):
            node(layer, tag, text)
        _crs(node(layer, "srs"), crs)
        shown = _is_shown(entry, publication)
        node(
            _group(tree, groups, entry.group, publication.opening_raster.group),
            "layer-tree-layer",
            id=identity,
            name=title,
            source=source,
            providerKey=provider,
            checked="Qt::Checked" if shown else "Qt::Unchecked",
            expanded=int(shown and entry.group != (TERRAIN,)),
        )
    with zipfile.ZipFile(publication.file("study.qgz"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("study.qgs", DOCTYPE + tostring(root, encoding="unicode"))
