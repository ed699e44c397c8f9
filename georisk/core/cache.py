"""Results kept on disk under a digest of all that they depend on. They are plain arrays, never pickles."""

import contextlib
import dataclasses
import hashlib
import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pydantic import BaseModel
from pyproj import CRS

Arrays = dict[str, np.ndarray]
SPARE = 2 << 30  # bytes of entries that the last run did not use, which are kept in case one goes back
_PACKAGE = Path(__file__).parent.parent


def _feed(update: Callable[[Any], None], value: Any) -> None:
    """Gives a hash's `update` the whole content of a value, in a way that no other value shares."""
    if value is None or type(value) in (str, int, float, bool):  # The commonest come first, for speed.
        update(f"{value!r},".encode())
    elif isinstance(value, np.ndarray) and value.dtype != object:
        _feed_array(update, value)
    elif isinstance(value, list | tuple):
        update(f"[{len(value)}".encode())
        for part in value:
            _feed(update, part)
    else:
        _feed(update, _content(value))


def _feed_array(update: Callable[[Any], None], array: np.ndarray) -> None:
    if array.dtype.names:  # The padding between a record's fields may hold anything.
        _feed(update, [array[name] for name in array.dtype.names])
        return
    update(f"{array.dtype.str}{array.shape}".encode())
    update(np.ascontiguousarray(array).reshape(-1).view(np.uint8))


def _content(value: Any) -> object:
    """A value in simpler terms, which lead in the end to lists, arrays, numbers and text."""
    if isinstance(value, pd.DataFrame):
        return [value.index.to_numpy(), [(name, column.to_numpy()) for name, column in value.items()]]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, BaseModel):
        return [list(value), sorted(value.model_fields_set)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, shapely.Geometry):
        return value.wkb
    if isinstance(value, CRS):
        return value.srs
    if isinstance(value, bytes):
        return np.frombuffer(value, np.uint8)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    # A lambda or a nested function has "<" in its name. What it computes cannot be told from that name.
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, str | int | float | complex | date):
        return [type(value).__name__, repr(value)]
    raise TypeError(f"{type(value).__name__} has no fingerprint")


def fingerprint(*parts: object) -> str:
    digest = hashlib.sha256()
    _feed(digest.update, parts)
    return digest.hexdigest()[:32]


@cache
def code_version(*patterns: str) -> str:
    """Of the package's files that match, so that no change of method can serve an old result."""
    return fingerprint([path.read_bytes() for pattern in patterns for path in sorted(_PACKAGE.glob(pattern))])


class Cache:
    """Writes to the first of its folders, and reads from any. With none, it keeps nothing."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self._folders, self._used = list(folders), set[str]()

    def get(self, key: str) -> Arrays | None:
        """None if the entry is missing or damaged. The zip's checksums find the damage."""
        self._used.add(f"{key}.npz")
        for folder in self._folders:
            damage = OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error
            with contextlib.suppress(*damage), zipfile.ZipFile(folder / f"{key}.npz") as entry:
                names = entry.namelist()
                if entry.comment == fingerprint(key, names).encode():
                    return {
                        name[:-4]: np.load(io.BytesIO(entry.read(name)), allow_pickle=False) for name in names
                    }
        return None

    def put(self, key: str, arrays: Arrays) -> None:
        """The entry appears whole or not at all."""
        for folder in self._folders[:1]:
            folder.mkdir(parents=True, exist_ok=True)
            handle, unfinished = tempfile.mkstemp(".unfinished", dir=folder)
            try:
                with (
                    os.fdopen(handle, "wb") as file,
                    zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as entry,
                ):
                    for name, values in arrays.items():
                        with entry.open(f"{name}.npy", "w", force_zip64=True) as member:
                            np.save(member, values, allow_pickle=False)
                    entry.comment = fingerprint(key, entry.namelist()).encode()
                Path(unfinished).replace(folder / f"{key}.npz")
            finally:
                Path(unfinished).unlink(missing_ok=True)

    def tidy(self) -> None:
        """Remove what a killed run left, and the oldest unused entries beyond SPARE or 20,000."""
        for folder in self._folders[:1]:
            unused = [path for path in folder.glob("?" * 32 + ".npz") if path.name not in self._used]
            unused.sort(key=lambda path: -path.stat().st_mtime)
            held = np.cumsum([max(path.stat().st_size, SPARE // 20_000) for path in unused])
            for path in (*folder.glob("*.unfinished"), *unused[np.searchsorted(held, SPARE) :]):
                path.unlink(missing_ok=True)
