"""The order of the steps, from a study file to its results."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from html import escape
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from georisk.consequences.outcome import assess
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.defenses.system import build_defenses
from georisk.flood.events import scenario_events
from georisk.flood.plan import plan_simulation
from georisk.inputs.model import Inputs, Scenario, Simulation
from georisk.inputs.stored import read_summary
from georisk.inputs.study import read_inputs
from georisk.publish.assemble import finish_publication, start_publication
from georisk.publish.contents.scenarios import add_scenario
from georisk.publish.folder import earlier_files, staged
from georisk.publish.wording import file_names
from georisk.results import Results
from georisk.risk.assumptions import state_assumptions
from georisk.risk.life import RiskTally
from georisk.terrain.subbasins import derive_subbasins

PathLike = str | os.PathLike[str]
_WRITING = "\0"  # no scenario's name


class Study:
    """What `load_study` returns: a study that has been read and checked, ready to run."""

    def __init__(self, path: Path, inputs: Inputs) -> None:
        notes = inputs.files.notes
        self._inputs = inputs
        self._defenses = build_defenses(inputs)
        self._plans = {
            scenario.spec.name: plan_simulation(scenario.water, self._defenses.walls, inputs, scenario.label)
            for scenario in inputs.scenarios
            if isinstance(scenario.water, Simulation)
        }
        notes.raise_problems()
        state_assumptions(inputs)
        self.path, self.name = path, inputs.spec.name
        self.scenario_names = [scenario.spec.name for scenario in inputs.scenarios]
        self.assumptions, self.warnings = list(notes.assumptions), list(notes.warnings)

    def describe(self) -> pd.DataFrame:
        """Each input, and how it was understood."""
        rows = [
            (record.key, record.path, "; ".join(record.read_as)) for record in self._inputs.files.records[1:]
        ]
        for name, plan in self._plans.items():
            for opening in plan.openings:
                line = f'on reach "{opening.wall.reach}"' if opening.wall else "on the study area's edge"
                place = self._inputs.terrain.grid.describe(opening.point.x, opening.point.y)
                sizes = (
                    f"{opening.gap.width:.4g} m wide; crest {opening.crest:.2f} m; invert "
                    f"{opening.invert:.2f} m"
                )
                rows.append((f'scenario "{name}", {opening.gap.name}', "", f"{line} at {place}; {sizes}"))
        return pd.DataFrame(rows, columns=["input", "file", "read_as"])

    def __repr__(self) -> str:
        return f"<Study {self.name!r} with {len(self.scenario_names)} scenarios>"

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return f"<h4>{escape(self.name)}</h4>{self.describe().to_html(index=False)}"


def load_study(path: PathLike, data: PathLike | None = None) -> Study:
    """Read and check a study file, or a folder's study.toml, and all that it names.

    Paths are relative to the study file, and `data` is searched for those not found there. Raises one
    InputError that lists every problem found.
    """
    file = Path(path) / "study.toml" if Path(path).is_dir() else Path(path)
    return Study(file.absolute(), read_inputs(file, None if data is None else Path(data), derive_subbasins))


def _choose(study: Study, names: Sequence[str] | None) -> list[Scenario]:
    wanted = [names] if isinstance(names, str) else names or study.scenario_names
    if unknown := [name for name in wanted if name not in study.scenario_names]:
        known = study.scenario_names
        raise InputError(
            *(f'{study.path.name}: there is no scenario "{n}". {suggest(n, known)}' for n in unknown)
        )
    return [scenario for scenario in study._inputs.scenarios if scenario.spec.name in wanted]


@contextmanager
def _progress_bars(shown: bool) -> Iterator[Callable[[str, float], None]]:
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
                tasks[name] = bars.add_task("maps and report" if name == _WRITING else name, total=1)
            bars.update(tasks[name], completed=share)

        yield report


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    scenarios: Sequence[str] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Results:
    """Run a study and write its results to `out`, by default results/ beside the study file.

    `scenarios` names the ones to run, by default all. `threads` is by default one for each core.
    `progress` shows bars on stderr. Earlier results are replaced only once the new ones are whole.
    """
    study = study if isinstance(study, Study) else load_study(study)
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}. Give 1 or more.")
    folder = study.path.parent / "results" if out is None else Path(out).absolute()
    chosen = _choose(study, scenarios)
    # A run adds warnings of its own, which the next run of the same study must not inherit.
    inputs = replace(
        study._inputs, files=replace(study._inputs.files, notes=deepcopy(study._inputs.files.notes))
    )
    names = [scenario.spec.name for scenario in chosen]
    plans = {name: plan for name, plan in study._plans.items() if name in names}
    folders = file_names(study.scenario_names)
    if skipped := [name for name in study.scenario_names if name not in names]:
        inputs.files.notes.warn(f"Only some scenarios were run, so the risk leaves out {quoted(skipped)}.")
    spared = tuple(f"scenarios/{folders[name]}/" for name in skipped)

    with staged(folder, inputs.files.paths) as scratch, _progress_bars(progress) as report:
        publication, tally, published = start_publication(scratch, inputs), RiskTally(inputs), []
        for event in scenario_events(chosen, plans, inputs, threads or _cores(), report):
            outcome = assess(event, inputs)
            tally.add(outcome)
            published.append(add_scenario(publication, outcome, inputs.terrain, folders[event.name]))
            for warning in event.flood.warnings:
                inputs.files.notes.warn(warning)
        report(_WRITING, 0)
        kept = [name for name in earlier_files(folder) if name.startswith(spared)]
        finish_publication(publication, inputs, study._defenses, plans, published, tally.finish(), kept)
        report(_WRITING, 1)
    return Results(folder, read_summary(folder) or {})
