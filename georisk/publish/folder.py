"""Results are made beside the old ones, and take their place only once they are whole."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from georisk.core.errors import InputError
from georisk.core.notes import quoted
from georisk.inputs.stored import read_summary, stored_names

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
def _scratch(folder: Path) -> Iterator[Path]:
    """A folder to write in, on the same disk as the target. It leaves no trace."""
    was_there = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to. {error.strerror}. Choose another folder."
        ) from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if not was_there and not any(folder.iterdir()):
            folder.rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    # QGIS keeps statistics and a database log beside a file. They would describe the old one.
    for sidecar in (".aux.xml", "-wal", "-shm"):
        target.with_name(target.name + sidecar).unlink(missing_ok=True)
    source.replace(target)


@contextlib.contextmanager
def staged(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A scratch folder. If the block ends well its files move in, and the last run's stale ones go."""
    _refuse_to_overwrite(folder, _ALWAYS_WRITTEN, inputs)
    with _scratch(folder) as scratch:
        yield scratch
        written = list_files(scratch)
        _refuse_to_overwrite(folder, written, inputs)
        for name in set(earlier_files(folder)) - set(earlier_files(scratch)):
            if (folder / name).resolve() not in inputs:
                (folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (folder / name).parent.rmdir()
        for name in sorted(written, key=lambda name: name == "summary.json"):
            _move(scratch / name, folder / name)


@contextlib.contextmanager
def new_files(folder: Path, certain: Sequence[str]) -> Iterator[Path]:
    """A scratch folder whose files move in only if none is there already. `certain` are checked at once."""

    def refuse(names: Sequence[str]) -> None:
        if present := [name for name in names if (folder / name).exists()]:
            raise InputError(
                f"{folder}: already holds {quoted(present)}. Choose another folder, or move them."
            )

    refuse(certain)
    with _scratch(folder) as scratch:
        yield scratch
        refuse(written := list_files(scratch))
        for name in written:
            _move(scratch / name, folder / name)


@contextlib.contextmanager
def replacing(path: Path, suffix: str, inputs: Sequence[Path], names: list[str]) -> Iterator[Path]:
    """A scratch file for `path`. An old one is replaced only if its layers or columns are `names`."""
    if path.suffix != suffix:
        raise InputError(f"{path}: --out must end in {suffix}.")
    if path.exists() and (path.resolve() in inputs or sorted(stored_names(path)) != sorted(names)):
        raise InputError(
            f"{path}: is an input, or holds something else, so it is kept. Choose another --out."
        )
    with _scratch(path.parent) as scratch:
        yield scratch / path.name
        _move(scratch / path.name, path)
