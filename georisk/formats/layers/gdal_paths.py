"""Stand-ins for the paths that pyogrio would misread.

It parses every path as an address, so that "!Projects/levees.gpkg" is a member of an archive, and a name ends
at ";". It has no way to turn that off.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MISREAD_ANYWHERE = re.compile(r"[!\t\r\n]")  # the "!" of "!Projects/levees.gpkg"
_MISREAD_IN_NAME = re.compile(r"[!;\t\r\n]")  # the ";" of "levees;old.gpkg"


def plain_name(name: str) -> str:
    """A file's name, with "_" for each character that pyogrio would misread."""
    return _MISREAD_IN_NAME.sub("_", name)


def _is_misread(path: Path) -> bool:
    if _MISREAD_ANYWHERE.search(str(path)):
        return True
    # What follows a "?" is kept, but a ";" before it is taken as the end of the name.
    before_query = Path(str(path).partition("?")[0])
    return ";" in path.name or ";" in before_query.name


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source, target_is_directory=source.is_dir())
    except OSError:  # Windows lets few users make links.
        if source.is_dir():
            shutil.copytree(source, target)
        else:
            shutil.copy(source, target)


@contextmanager
def readable(path: Path) -> Iterator[Path]:
    """A path from which pyogrio can read the file.

    A stand-in comes with the files that share its name, such as a shapefile's other parts and a GeoPackage's
    write-ahead log.
    """
    path = path.absolute()
    if not _is_misread(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in path.parent.iterdir():
            if part.stem.lower() == path.stem.lower() or part.name == f"{path.name}-wal":
                _link_or_copy(part, Path(folder, plain_name(part.name)))
        yield Path(folder, plain_name(path.name))


@contextmanager
def writable(path: Path) -> Iterator[Path]:
    """A plain path at which to make or extend one file, which then takes the place of `path`."""
    path = path.absolute()
    if not _is_misread(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        stand_in = Path(folder, plain_name(path.name))
        if path.exists():
            shutil.copyfile(path, stand_in)
        yield stand_in
        shutil.copyfile(stand_in, path)
