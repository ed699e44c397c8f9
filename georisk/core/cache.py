"""Results kept on disk under a fingerprint of all that they depend on.

An entry is a zip file of plain arrays. It never holds a pickle, which could run code when it is read.
"""

import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from georisk.core.fingerprints import fingerprint

Arrays = dict[str, np.ndarray]
# Entries that the last run did not use are kept up to these limits, in case the user goes back to them.
SPARE = 2 << 30  # bytes
MOST_SPARE_ENTRIES = 20_000
_ENTRY_NAMES = "?" * 32 + ".npz"
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def _seal(key: str, entry: zipfile.ZipFile) -> bytes:
    """An entry's comment. It shows that the entry is this key's, and has all of its arrays."""
    return fingerprint(key, entry.namelist()).encode()


def _read_entry(path: Path, key: str) -> Arrays | None:
    """None if the entry is missing or damaged. The zip's checksums find the damage."""
    try:
        with zipfile.ZipFile(path) as entry:
            if entry.comment != _seal(key, entry):
                return None
            return {
                name.removesuffix(".npy"): np.load(io.BytesIO(entry.read(name)), allow_pickle=False)
                for name in entry.namelist()
            }
    except _DAMAGE:
        return None


def _write_entry(file: IO[bytes], key: str, arrays: Arrays) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as entry:
        for name, values in arrays.items():
            with entry.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
        entry.comment = _seal(key, entry)


class Cache:
    """Writes to the first of its folders, and reads from any. With no folder, it keeps nothing."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self._folders = list(folders)
        self._used_names: set[str] = set()

    def get(self, key: str) -> Arrays | None:
        """The arrays that were put under this key, or None if they are missing or damaged."""
        name = f"{key}.npz"
        self._used_names.add(name)
        for folder in self._folders:
            arrays = _read_entry(folder / name, key)
            if arrays is not None:
                return arrays
        return None

    def put(self, key: str, arrays: Arrays) -> None:
        """Keeps the arrays. The entry appears whole or not at all, even if the run is killed."""
        if not self._folders:
            return
        folder = self._folders[0]
        folder.mkdir(parents=True, exist_ok=True)
        handle, unfinished = tempfile.mkstemp(".unfinished", dir=folder)
        try:
            with os.fdopen(handle, "wb") as file:
                _write_entry(file, key, arrays)
            Path(unfinished).replace(folder / f"{key}.npz")
        finally:
            Path(unfinished).unlink(missing_ok=True)

    def tidy(self) -> None:
        """Removes what a killed run left, and the oldest of the unused entries that pass the limits."""
        if not self._folders:
            return
        folder = self._folders[0]
        unused = [path for path in folder.glob(_ENTRY_NAMES) if path.name not in self._used_names]
        unused.sort(key=lambda path: -path.stat().st_mtime)
        least_size = SPARE // MOST_SPARE_ENTRIES  # A small entry counts as this, which limits their number.
        sizes_so_far = np.cumsum([max(path.stat().st_size, least_size) for path in unused])
        surplus = unused[np.searchsorted(sizes_so_far, SPARE) :]
        for path in (*folder.glob("*.unfinished"), *surplus):
            path.unlink(missing_ok=True)
