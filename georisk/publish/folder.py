"""Results are made beside the old ones, and take their place only once they are whole."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from georisk.core.errors import InputError
from georisk.core.notes import quoted
from georisk.inputs.stored import read_summary

_ALWAYS_WRITTEN = ("summary.json", "report.html", "map.html", "study.qgz", "layers.gpkg")


def earlier_files(folder: Path) -> list[str]:
    """What the last run wrote there, by its own summary. No entry can lead out of the folder."""
    listed = (read_summary(folder) or {}).get("files", [])
    return [
        name
        for name in listed
        if isinstance(name, str) and folder.resolve() in (folder / name).resolve().parents
    ]


def list_files(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _refuse_to_overwrite(folder: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
    ours = set(earlier_files(folder))
    if theirs := [
        n for n in names if (folder / n).exists() and (n not in ours or (folder / n).resolve() in inputs)
    ]:
        fault = (
            f"holds {quoted(theirs)}, which the results would overwrite, and which georisk did not write "
            "or must read"
        )
        raise InputError(f"{folder}: {fault}. Move them, or choose another folder with --out.")


@contextlib.contextmanager
def staged(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A scratch folder. If the block ends well its files move in, and the last run's stale ones go."""
    _refuse_to_overwrite(folder, _ALWAYS_WRITTEN, inputs)
    was_there = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot hold the results. {error.strerror}. Choose another with --out."
        ) from None
    try:
        yield scratch
        written = list_files(scratch)
        _refuse_to_overwrite(folder, written, inputs)
        stale = set(earlier_files(folder)) - set(earlier_files(scratch))
        for name in stale:
            if (folder / name).resolve() not in inputs:
                (folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (folder / name).parent.rmdir()
        for name in sorted(written, key=lambda name: name == "summary.json"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            # QGIS keeps statistics and a database log beside a file. They would describe the old one.
            for sidecar in (".aux.xml", "-wal", "-shm"):
                (folder / f"{name}{sidecar}").unlink(missing_ok=True)
            (scratch / name).replace(folder / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if not was_there and not any(folder.iterdir()):
            folder.rmdir()
