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
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

Arrays = dict[str, np.ndarray]
SPARE = 2 << 30  # bytes of entries that the last run did not use, which are kept in case one goes back
_PACKAGE = Path(__file__).parent.parent


def _feed(update: Callable[[Any], None], value: Any) -> None:
    if isinstance(value, pd.DataFrame):
        _feed(update, [value.index.to_numpy(), [(name, column.to_numpy()) for name, column in value.items()]])
    elif isinstance(value, np.ndarray) and value.dtype == object:
        _feed(update, value.tolist())
    elif isinstance(value, np.ndarray):
        update(f"{value.dtype.str}{value.shape}".encode())
        update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif dataclasses.is_dataclass(value):
        _feed(update, [getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping):
        _feed(update, list(value.items()))
    elif isinstance(value, list | tuple):
        update(f"[{len(value)}".encode())
        for part in value:
            _feed(update, part)
    elif isinstance(value, shapely.Geometry | CRS | np.generic):
        _feed(
            update,
            value.item()
            if isinstance(value, np.generic)
            else value.srs
            if isinstance(value, CRS)
            else value.wkb,
        )
    elif isinstance(value, bytes):
        _feed(update, np.frombuffer(value, np.uint8))
    elif value is None or isinstance(value, str | int | float | complex):
        update(f"{value!r},".encode())
    else:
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
