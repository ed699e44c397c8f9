"""Results are made beside the old ones, and take their place only once they are whole."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from georisk.core.diagnostics import quoted
from georisk.core.errors import GeoriskError, InputError
from georisk.formats.stored import read_summary, stored_names

CACHE = ".cache"  # the folder of floods that later runs use again
_FULL = 4 << 20  # bytes left
_STALE = "stale.json"
_ALWAYS_WRITTEN = ("summary.json", "report.html", "map.html", "study.qgz", "layers.gpkg")


def _within(folder: Path, names: list[object]) -> list[str]:
    home, real = folder.resolve(), cache(Path.resolve)
    paths = {name: folder / name for name in names if isinstance(name, str)}
    return [
        name
        for name, path in paths.items()
        if path.name != ".." and real(path.parent).is_relative_to(home) and path != folder
    ]


def earlier_files(folder: Path) -> list[str]:
    """What the last run wrote there, by its own summary. No entry can lead out of the folder."""
    return _within(folder, (read_summary(folder) or {}).get("files", []))


def list_files(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _is_input(path: Path, inputs: Sequence[Path]) -> bool:
    return any(own.name == path.name for own in inputs) and path.resolve() in inputs


def _refuse_to_overwrite(folder: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
    ours = set(earlier_files(folder))
    if theirs := [
        n for n in names if (folder / n).exists() and (n not in ours or _is_input(folder / n, inputs))
    ]:
        fault = (
            f"holds {quoted(theirs)}, which the results would overwrite, and which georisk did not write "
            "or must read"
        )
        raise InputError(f"{folder}: {fault}. Move them, or choose another folder with --out.")


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to. {error.strerror}. Choose another folder."
        ) from None


@contextlib.contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A folder to write in, on the same disk as the target. It leaves no trace."""
    was_there = folder.exists()
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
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


def _move_in(folder: Path) -> None:
    """It can be stopped anywhere and done again. While the files are mixed, the folder has no summary."""
    finished = folder / CACHE / "finished"
    if (finished / "summary.json").exists():
        (folder / "summary.json").unlink(missing_ok=True)
        for name in _within(folder, json.loads((finished / _STALE).read_text(encoding="utf-8"))):
            (folder / name).unlink(missing_ok=True)
            for parent in list(Path(name).parents)[:-1]:
                with contextlib.suppress(OSError):
                    (folder / parent).rmdir()
        for name in sorted(set(list_files(finished)) - {_STALE}, key=lambda name: name == "summary.json"):
            _move(finished / name, folder / name)
    shutil.rmtree(finished, ignore_errors=True)


@contextlib.contextmanager
def _locked(folder: Path, patience: float) -> Iterator[None]:
    """The system lets go of the lock when its process ends, however that happens."""
    with _writing_to(folder):
        (folder / CACHE).mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(folder / CACHE / "lock").acquire(timeout=patience)
        except Timeout:
            raise InputError(
                f"{folder}: another run is writing to it. Wait for that one, or choose another --out."
            ) from None
    with lock:
        yield


def finish_moving(folder: Path) -> None:
    """Bring in the results of a run that was stopped between finishing them and moving them."""
    if (folder / CACHE / "finished").exists():
        with _locked(folder, 10):
            _move_in(folder)


@contextlib.contextmanager
def staged(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A scratch folder. If the block ends well its files move in, and the last run's stale ones go."""
    finish_moving(folder)
    _refuse_to_overwrite(folder, _ALWAYS_WRITTEN, inputs)
    scratch = folder / CACHE / "unfinished"
    with _locked(folder, 0):
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            scratch.mkdir()
            yield scratch
            _refuse_to_overwrite(folder, list_files(scratch), inputs)
            stale = set(earlier_files(folder)) - set(earlier_files(scratch))
            listed = [name for name in sorted(stale) if not _is_input(folder / name, inputs)]
            (scratch / _STALE).write_text(json.dumps(listed), encoding="utf-8")
            scratch.rename(scratch.with_name("finished"))
        except Exception as error:
            # GDAL and SQLite each have their own words for it.
            if not isinstance(error, GeoriskError) and shutil.disk_usage(folder).free < _FULL:
                raise GeoriskError(
                    f"{folder}: the disk is full. Make room, and run again to go on from here."
                ) from error
            raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        _move_in(folder)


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
