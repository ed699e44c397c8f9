"""Opens the study's [layers], and reads those of the levee system and the gauges."""

from collections.abc import Callable

from geopandas import GeoDataFrame

from georisk.core.diagnostics import Diagnostics
from georisk.core.grid import Grid
from georisk.formats.files import Files, InputFile
from georisk.formats.layers.frames import LINES, POINTS, POLYGONS, read_frame
from georisk.formats.rasters.raster import is_raster
from georisk.inputs import features
from georisk.inputs.reaches import no_reaches, read_reaches
from georisk.study.schema import LayersSpec

# The layers that become tables of `Inputs`, under the same names, in the order in which they are read.
_READERS: dict[str, Callable[[InputFile, Grid], GeoDataFrame]] = {
    "reaches": read_reaches,
    "gates": features.read_gates,
    "pumps": features.read_pumps,
    "gauges": features.read_gauges,
    "transitions": features.read_transitions,
}


def open_layers(spec: LayersSpec, files: Files) -> dict[str, InputFile]:
    """The file of each layer that the study gives, by its key. One that cannot be opened is left out."""
    layer_files = {}
    for name, file in spec:
        if file:
            with files.diagnostics.collecting():
                layer_files[name] = files.open(file, f"layers.{name}")
    return layer_files


def empty_layers() -> dict[str, GeoDataFrame]:
    """The reaches, gates, pumps, gauges and transitions of a study that has none."""
    layers = {name: features.no_features() for name in _READERS}
    layers["reaches"] = no_reaches()
    return layers


def read_layers(layer_files: dict[str, InputFile], grid: Grid) -> dict[str, GeoDataFrame]:
    """The reaches, gates, pumps, gauges and transitions. A layer that is absent or faulty is empty."""
    layers = empty_layers()
    for name, read in _READERS.items():
        if file := layer_files.get(name):
            with file.diagnostics.collecting():
                layers[name] = read(file, grid)
    return layers


def any_layer_failed(spec: LayersSpec, layers: dict[str, GeoDataFrame]) -> bool:
    """Whether the study gives one of the layers that `read_layers` has left empty."""
    return any(layers[name].empty for name in spec.given(*layers))


def _usual_geometry(layer_name: str) -> int:
    if layer_name in ("reaches", "assets"):
        return LINES
    return POINTS if layer_name in _READERS else POLYGONS


def check_layers_alone(layer_files: dict[str, InputFile], diagnostics: Diagnostics) -> None:
    """Checks that each layer can be read and has a CRS, which is all that needs no study area."""
    for name, file in layer_files.items():
        with diagnostics.collecting():
            if not is_raster(file):
                frame = read_frame(file, [_usual_geometry(name), POINTS])
                file.crs(frame.crs)
