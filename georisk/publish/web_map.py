"""map.html: one file that needs no network."""

import json
import re
from importlib.resources import files
from pathlib import Path

import folium
from branca.element import Element
from markupsafe import escape
from xstatic.pkg import leaflet

from georisk.publish.publication import Publication
from georisk.publish.web_data import box_in_degrees, map_data

# Fetched only once the reader picks one.
BASEMAPS = [
    {
        "name": "OpenStreetMap (online)",
        "url": "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
        "credit": "© OpenStreetMap contributors",
    },
    {
        "name": "Aerial imagery (online)",
        "url": "https://server.arcgisonline.com/ArcGIS/rest/services/World_Imagery/MapServer/tile/{z}/{y}/{x}",
        "credit": "Imagery: Esri and its suppliers",
    },
]


class _Verbatim(Element):
    """Text that folium does not treat as a template, so that braces in it stay braces."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **_: object) -> str:
        return self.text


def _script_json(value: object) -> str:
    """JSON that cannot end its script element, or open a comment in it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _template_text(name: str) -> str:
    return (files("georisk.publish") / "templates" / name).read_text(encoding="utf-8")


def _page_head(title: str) -> str:
    """The page's title and styles, and Leaflet itself, so that nothing has to be fetched."""
    leaflet_folder = Path(leaflet.BASE_DIR)
    script = (leaflet_folder / "leaflet.js").read_text(encoding="utf-8")
    script = re.sub(r"//# sourceMappingURL=.*", "", script)
    styles = (leaflet_folder / "leaflet.css").read_text(encoding="utf-8") + _template_text("map.css")
    return (
        f'<title>{escape(title)}</title><link rel="icon" href="data:,">'
        f"<style>{styles}</style><script>{script}</script>"
    )


def write_web_map(publication: Publication, basemaps: bool) -> None:
    """Write map.html. With `basemaps`, its reader may choose an online backdrop."""
    west, south, east, north = box_in_degrees(publication.grid, publication.extent)
    centre = [(south + north) / 2, (west + east) / 2]
    folium_map = folium.Map(tiles=None, location=centre, zoom_snap=0.25, max_zoom=22)
    # Folium would fetch these from the network.
    folium_map.default_js = []
    folium_map.default_css = []
    folium_map.glyphicons_css = ""

    study = map_data(publication) | {
        "bounds": [[south, west], [north, east]],
        "feet": publication.units.feet,
        "basemaps": BASEMAPS if basemaps else [],
    }
    page = folium_map.get_root()
    page.header.add_child(_Verbatim(_page_head(publication.title)))
    folium_map.render()  # This adds the script that makes the map, which must come before ours.
    start = f"window.georisk = showStudy({folium_map.get_name()}, {_script_json(study)});"
    page.script.add_child(_Verbatim(_template_text("map.js") + start))
    publication.file("map.html").write_text(page.render(), encoding="utf-8")
