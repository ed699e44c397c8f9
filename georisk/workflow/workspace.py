"""What a run or a comparison works with: a scratch folder, its workers and their cache."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from georisk.core.cache import Cache
from georisk.core.workers import Workers, open_workers
from georisk.publish.folder import CACHE, staged
from georisk.workflow.progress import ReportProgress, progress_bars

RESULTS = "results"  # the folder beside the study file that a run writes to by default
COMPARISON = "comparison"  # and the one that a comparison writes to


class Workspace(NamedTuple):
    """It lasts for one run or comparison."""

    scratch: Path  # What is written here replaces the earlier results once all has gone well.
    workers: Workers
    progress: ReportProgress


@contextmanager
def open_workspace(
    study_file: Path,
    out: Path,
    input_paths: Sequence[Path],
    *,
    threads: int | None,
    scheduler: str | None,
    shows_progress: bool,
) -> Iterator[Workspace]:
    """`out` is the folder of the results, which must not overwrite any of `input_paths`.

    New floods are cached in `out`. Those cached in the default folders beside the study serve too.
    """
    folders = [out, study_file.parent / RESULTS, study_file.parent / COMPARISON]
    cache = Cache([folder / CACHE for folder in folders])
    with (
        open_workers(threads, scheduler, cache) as workers,
        staged(out, input_paths) as scratch,
        progress_bars(shows_progress) as progress,
    ):
        yield Workspace(scratch, workers, progress)
        cache.tidy()
