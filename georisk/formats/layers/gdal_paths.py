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

_MISREAD_ANYWHERE = r"[!\t\r\n]"
_MISREAD_IN_NAME = r"[!;\t\r\n]"


def plain_name(name: str) -> str:
    return re.sub(_MISREAD_IN_NAME, "_", name)


def _is_misread(path: Path) -> bool:
    """What follows a "?" is kept, but a ";" before it is taken as the end of the name."""
    before_query = str(path).partition("?")[0]
    return bool(re.search(_MISREAD_ANYWHERE, str(path))) or ";" in path.name + Path(before_query).name


def _link(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source, target_is_directory=source.is_dir())
    except OSError:  # Windows lets few users make links.
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)


@contextmanager
def readable(path: Path) -> Iterator[Path]:
    """The file under a plain path, with those that share its name, such as a shapefile's other parts."""
    path = path.absolute()
    if not _is_misread(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in path.parent.iterdir():
            if part.stem.lower() == path.stem.lower() or part.name == f"{path.name}-wal":
                _link(part, Path(folder, plain_name(part.name)))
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
