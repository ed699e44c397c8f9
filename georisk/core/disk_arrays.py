"""Arrays that wait on disk, so that memory does not grow with their number."""

import os
import tempfile
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np


class DiskArrays:
    """Flat arrays, end to end in one temporary file. The file lasts while any of them can still be read."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def keep(self, values: np.ndarray) -> Callable[[slice], np.ndarray]:
        """Writes a flat array, and returns a function that reads a slice of it back."""
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  The finalizer closes it.
            weakref.finalize(self, self._file.close)
        dtype = values.dtype
        length = len(values)
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(values.tobytes())

        def read(part: slice) -> np.ndarray:
            assert self._file is not None
            first, end, _ = part.indices(length)
            self._file.seek(offset + first * dtype.itemsize)
            return np.frombuffer(self._file.read((end - first) * dtype.itemsize), dtype)

        return read
