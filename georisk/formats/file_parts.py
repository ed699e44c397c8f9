"""The files that make up one input, and their checksum."""

import hashlib
import html
import re
from pathlib import Path

BLOCK_BYTES = 1 << 20  # read at a time, so that a large file is never held whole
# A tile of a GDAL virtual raster (VRT): <SourceFilename relativeToVRT="1">tile.tif
_VRT_SOURCE = re.compile(r"<SourceFilename[^>]*>([^<]+)")


def parts_of(path: Path, enclosing_vrts: frozenset[Path] = frozenset()) -> list[Path]:
    """The files that make up an input: a folder's, a shapefile's, or a VRT and its tiles.

    `enclosing_vrts` are those that led to `path`. They end the search in a VRT that names itself.
    """
    suffix = path.suffix.lower()
    if suffix == ".shp":
        return [path.with_suffix(ending) for ending in (".dbf", ".prj", path.suffix)]
    if suffix == ".vrt" and path.is_file() and path.resolve() not in enclosing_vrts:
        tile_names = _VRT_SOURCE.findall(path.read_text("utf-8", "replace"))
        parts = [path]
        for name in dict.fromkeys(tile_names):
            tile = path.parent / html.unescape(name)
            parts += parts_of(tile, enclosing_vrts | {path.resolve()})
        return parts
    if path.is_dir():
        return sorted(path.rglob("*"))
    return [path]


def checksum(parts: list[Path]) -> str:
    """The SHA-256 hash of the files' bytes, end to end. Folders and missing files are passed over."""
    digest = hashlib.sha256()
    for part in filter(Path.is_file, parts):
        with part.open("rb") as stream:
            while block := stream.read(BLOCK_BYTES):
                digest.update(block)
    return digest.hexdigest()
