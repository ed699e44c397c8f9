"""Progress bars on the terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

ReportProgress = Callable[[str, float], None]  # given a step's name, and the share of it that is done
MOST_BARS = 12  # Finished ones give way, so that hundreds of scenarios fit on a screen.


def no_progress(name: str, share: float) -> None:
    """Reports nothing."""


@contextmanager
def progress_bars(shown: bool) -> Iterator[ReportProgress]:
    """A function that keeps one bar on stderr for each name that it is given."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True, quiet=not shown), disable=not shown) as bars:

        def report(name: str, share: float) -> None:
            if name not in tasks:
                tasks[name] = bars.add_task(name, total=1)
            bars.update(tasks[name], completed=share)
            for task in bars.tasks[:-MOST_BARS]:
                task.visible = not task.finished

        yield report
