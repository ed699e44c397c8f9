"""The command line. The library is imported inside each command, which keeps --help instant."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import georisk

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file, or its folder.")]
DataFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Searched for files that are not beside the study.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"georisk {georisk.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Flood risk for cities behind levees."""


def _print_table(table: "pd.DataFrame", text_columns: int = 1) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, heading in enumerate(table.columns):
        shown.add_column(Text(heading), justify="left" if number < text_columns else "right", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*map(Text, row))
    if not table.empty:
        Console(width=None if sys.stdout.isatty() else 200).print(shown)


def _print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _run(study: "georisk.Study", out: Path | None, scenarios: list[str] | None, threads: int | None) -> None:
    from georisk.results import overview

    _print_warnings(study.warnings)
    results = georisk.run(study, out, scenarios=scenarios, threads=threads, progress=True)
    _print_warnings(results.summary["warnings"][len(study.warnings) :])
    for table in overview(results.summary):
        _print_table(table)
    print(f"Results are in {results.folder}: open report.html, map.html or study.qgz.")


@app.command()
def demo(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("georisk-demo")) -> None:
    """Write a fictional study to DIR and run it."""
    from georisk.demo import write_demo

    _run(georisk.load_study(write_demo(folder)), None, None, None)


@app.command()
def check(study: StudyFile, data: DataFolder = None) -> None:
    """List every problem in a study's inputs, and how each was understood."""
    loaded = georisk.load_study(study, data)
    _print_table(loaded.describe().set_axis(["Input", "File", "Read as"], axis=1), text_columns=3)
    for assumption in loaded.assumptions:
        print(f"Assumed: {assumption}")
    _print_warnings(loaded.warnings)
    print(f'"{loaded.name}" is ready to run. Warnings: {len(loaded.warnings)}.')


@app.command()
def run(
    study: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/ beside the study.")
    ] = None,
    data: DataFolder = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this one. Repeatable.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="By default one for each core.")
    ] = None,
) -> None:
    """Run a study, and write its maps, tables and report."""
    _run(georisk.load_study(study, data), out, scenario, threads)


def main() -> None:
    """Exits with 0 on success, 2 on bad input and 1 otherwise."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="georisk")
    except georisk.InputError as error:
        sys.stderr.write("".join(f"Error: {problem}\n" for problem in error.problems))
        sys.exit(2)
    except (georisk.GeoriskError, OSError, MemoryError) as error:
        sys.exit(f"Error: {str(error) or 'out of memory. Narrow the study area, or use a coarser DEM.'}")
