"""Arrays that wait on disk, so that memory does not grow with their number."""

import tempfile
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np


class DiskArrays:
    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def keep(self, values: np.ndarray) -> Callable[[slice], np.ndarray]:
        """Returns what reads a part of the flat array back, and keeps the spool open while it is in use."""
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  It lasts as long as the spool.
            weakref.finalize(self, self._file.close)
        kind, length = values.dtype, len(values)
        start = self._file.seek(0, 2)
        self._file.write(values.tobytes())

        def read(part: slice) -> np.ndarray:
            assert self._file is not None
            first, end, _ = part.indices(length)
            self._file.seek(start + first * kind.itemsize)
            return np.frombuffer(self._file.read((end - first) * kind.itemsize), kind)

        return read
