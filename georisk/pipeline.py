"""The order of the steps, from a study file to its results."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from georisk.consequences.outcome import Outcome
from georisk.core.errors import InputError
from georisk.core.notes import quoted, suggest
from georisk.defenses.system import build_defenses
from georisk.flood.events import scenario_events
from georisk.flood.plan import Plan, plan_simulation
from georisk.flood.surge import run_surge
from georisk.flood.tree.generate import generate_scenarios
from georisk.flood.tree.run import run_tree
from georisk.flood.tree.system import build_system
from georisk.hazard.causes import plan_hazard, run_hazard
from georisk.inputs.model import Inputs, Scenario, Simulation
from georisk.inputs.stored import read_summary
from georisk.inputs.study import read_inputs
from georisk.publish.assemble import finish_publication, publish_comparison, start_publication
from georisk.publish.contents.scenarios import add_scenario
from georisk.publish.folder import earlier_files, staged
from georisk.publish.wording import file_names
from georisk.results import Results
from georisk.risk.assessment import GENERATED, NAMED, Assessment, Assessor
from georisk.risk.assumptions import state_assumptions
from georisk.risk.uncertainty import find_uncertainty
from georisk.study.schema import BASE
from georisk.terrain.subbasins import derive_subbasins

_UNCERTAINTY = "(uncertainty)"
PathLike = str | os.PathLike[str]
Report = Callable[[str, float], None]
_SURGE, _STORMS, _WRITING = "(surge)", "(storms)", "(maps and report)"


class Study:
    """What `load_study` returns: a study that has been read and checked, ready to run."""

    def __init__(self, path: Path, data: Path | None, inputs: Inputs) -> None:
        notes = inputs.files.notes
        self._inputs = inputs
        self._defenses = build_defenses(inputs)
        self._plans = {
            scenario.spec.name: plan_simulation(scenario.water, self._defenses.walls, inputs, scenario.label)
            for scenario in inputs.scenarios
            if isinstance(scenario.water, Simulation)
        }
        self._hazard = plan_hazard(inputs.spec.hazard, inputs) if inputs.spec.hazard else None
        self._system = None
        if inputs.spec.hazard and inputs.spec.hazard.loads_reaches and self._hazard and not notes.problems:
            self._system = build_system(self._hazard.highest(len(inputs.reaches)), inputs, self._defenses)
        notes.raise_problems()
        state_assumptions(inputs)
        self.path, self.name, self._data = path, inputs.spec.name, data
        self.variant_names = [variant.name for variant in inputs.spec.variants]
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


def load_study(path: PathLike, data: PathLike | None = None, *, variant: str | None = None) -> Study:
    """Read and check a study file, or a folder's study.toml, and all that it names.

    Paths are relative to the study file, and `data` is searched for those not found there. `variant` names
    one of its variants to load instead. Raises one InputError that lists every problem found.
    """
    file = Path(path) / "study.toml" if Path(path).is_dir() else Path(path)
    folder = None if data is None else Path(data)
    return Study(
        file.absolute(), folder and folder.absolute(), read_inputs(file, folder, variant, derive_subbasins)
    )


def _choose(study: Study, names: Sequence[str] | None) -> list[Scenario] | None:
    if not names:
        return None
    wanted = [names] if isinstance(names, str) else names
    if unknown := [name for name in wanted if name not in study.scenario_names]:
        known = study.scenario_names
        raise InputError(
            *(f'{study.path.name}: there is no scenario "{n}". {suggest(n, known)}' for n in unknown)
        )
    return [scenario for scenario in study._inputs.scenarios if scenario.spec.name in wanted]


@contextmanager
def _progress_bars(shown: bool) -> Iterator[Report]:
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

        yield report


def _threads(wanted: int | None) -> int:
    if wanted is not None and wanted < 1:
        raise InputError(f"threads is {wanted}. Give 1 or more.")
    return wanted or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )


def _own_inputs(study: Study) -> Inputs:
    """A run adds warnings of its own, which the next run of the same study must not inherit."""
    return replace(study._inputs, files=deepcopy(study._inputs.files))


def _assess(
    study: Study,
    inputs: Inputs,
    only: list[Scenario] | None,
    threads: int,
    report: Report,
    each: Callable[[Outcome], object] = lambda _: None,
) -> tuple[Assessment, dict[str, Plan]]:
    """Every source's events, or those of `only` some scenarios. `each` sees every mapped flood as it ends."""
    spec, notes, assessor = inputs.spec, inputs.files.notes, Assessor(inputs)
    scenarios = list(inputs.scenarios if only is None else only)
    plans = {s.spec.name: study._plans[s.spec.name] for s in scenarios if s.spec.name in study._plans}
    if study._hazard and only is None:
        hazard = run_hazard(study._hazard, inputs, run_surge, threads, partial(report, _SURGE))
        assessor.add_hazard(hazard)
    if study._system and (storms := spec.hazard) and only is None:
        system, scatter = study._system.under(hazard.storms), spec.defenses.weir_scatter
        tree = assessor.add_storms(
            system,
            lambda own, losses: run_tree(own, storms, scatter, losses, threads, partial(report, _STORMS)),
        )
        for scenario in (
            generate_scenarios(spec.generate, system, tree.failures, inputs, study._defenses)
            if spec.generate
            else []
        ):
            assert isinstance(scenario.water, Simulation)
            scenarios.append(scenario)
            plans[scenario.spec.name] = plan_simulation(
                scenario.water, study._defenses.walls, inputs, scenario.label
            )
        notes.raise_problems()
    for event in scenario_events(scenarios, plans, inputs, threads, report):
        each(assessor.add_event(event, NAMED if event.name in study.scenario_names else GENERATED))
        for warning in event.flood.warnings:
            notes.warn(warning)
    return assessor.finish(), plans


def run(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    scenarios: Sequence[str] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Results:
    """Run a study and write its results to `out`, by default results/ beside the study file.

    `scenarios` names the ones to run, and leaves out any storms. `threads` is by default one for each core.
    `progress` shows bars on stderr. Earlier results are replaced only once the new ones are whole.
    """
    study = study if isinstance(study, Study) else load_study(study)
    folder = study.path.parent / "results" if out is None else Path(out).absolute()
    inputs, only, folders = _own_inputs(study), _choose(study, scenarios), file_names(study.scenario_names)
    skipped = [
        s.spec.name
        for s in inputs.scenarios
        if only is not None and s.spec.name not in {o.spec.name for o in only}
    ]
    if left_out := [quoted(skipped)] * bool(skipped) + ["the storms"] * bool(only and study._hazard):
        inputs.files.notes.warn(
            f"Only some scenarios were run, so the risk leaves out {' and '.join(left_out)}."
        )
    spared = (*(f"scenarios/{folders[name]}/" for name in skipped), *["return_periods/"] * bool(only))

    with staged(folder, inputs.files.paths) as scratch, _progress_bars(progress) as report:
        publication, published = start_publication(scratch, inputs), []

        def publish(outcome: Outcome) -> None:
            name = outcome.event.name
            own = folders.get(name) or file_names([*folders.values(), name])[name]
            published.append(add_scenario(publication, outcome, inputs.terrain, own))

        assessment, plans = _assess(study, inputs, only, _threads(threads), report, publish)
        if inputs.spec.uncertainty and assessment.total.totals:
            report(_UNCERTAINTY, 0)
            found = find_uncertainty(assessment.ledger, assessment.total, assessment.storms)
            assessment = replace(assessment, uncertainty=found)
            report(_UNCERTAINTY, 1)
        report(_WRITING, 0)
        kept = [name for name in earlier_files(folder) if name.startswith(spared)]
        finish_publication(publication, inputs, study._defenses, plans, published, assessment, kept)
        report(_WRITING, 1)
    return Results(folder, read_summary(folder) or {})


def compare(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    threads: int | None = None,
    progress: bool = False,
) -> Results:
    """Compute a study and each of its variants, and set them side by side in `out`.

    That is by default comparison/ beside the study file. All use the same random numbers.
    """
    study = study if isinstance(study, Study) else load_study(study)
    if not study.variant_names:
        raise InputError(f"{study.path.name}: has nothing to compare. Add [[variants]].")
    studies = {
        name: load_study(study.path, study._data, variant=name) for name in (BASE, *study.variant_names)
    }
    base, assessments = _own_inputs(studies[BASE]), {}
    folder = study.path.parent / "comparison" if out is None else Path(out).absolute()
    paths = [path for own in studies.values() for path in own._inputs.files.paths]
    if moved := [name for name, own in studies.items() if own._inputs.terrain.grid != base.terrain.grid]:
        raise InputError(
            f"{study.path.name}: the variant {quoted(moved)} covers another area. Keep the "
            "subbasins' outline."
        )
    with staged(folder, paths) as scratch, _progress_bars(progress) as report:
        for name, own in studies.items():
            inputs = _own_inputs(own)
            assessments[name], _ = _assess(
                own, inputs, None, _threads(threads), partial(_report_as, report, name)
            )
            base.files.records += [
                record for record in inputs.files.records if record not in base.files.records
            ]
            for text in inputs.files.notes.assumptions:
                base.files.notes.assume(text)
            for text in inputs.files.notes.warnings:
                base.files.notes.warn(
                    text if name == BASE or text in base.files.notes.warnings else f"{name}: {text}"
                )
        publish_comparison(scratch, base, assessments)
    return Results(folder, read_summary(folder) or {})


def _report_as(report: Report, variant: str, name: str, share: float) -> None:
    report(f"{variant}: {name}", share)
