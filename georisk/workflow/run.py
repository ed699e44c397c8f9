"""The order of the steps, from a study file to its results."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from html import escape
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from georisk.consequences.outcome import Outcome
from georisk.core.cache import Cache
from georisk.core.diagnostics import quoted, suggest
from georisk.core.errors import InputError
from georisk.core.workers import open_workers
from georisk.decisions.options import Outlook, read_choices
from georisk.decisions.strengthening import warn_of_gates, warn_of_shared_barriers
from georisk.defenses.system import build_defenses
from georisk.flood.model import StudyModel, build_model
from georisk.hazard.sources import plan_hazard
from georisk.inputs.model import Inputs, Scenario
from georisk.publish.assemble import finish_publication, publish_comparison, start_publication
from georisk.publish.contents.scenarios import Published, add_scenario
from georisk.publish.folder import CACHE, earlier_files, staged
from georisk.publish.wording import file_names
from georisk.results import Results, load_results
from georisk.study.schema import BASE
from georisk.study.spelling import resolved
from georisk.workflow.assumptions import state_assumptions
from georisk.workflow.calculator import Report, RiskCalculator
from georisk.workflow.reading import read_inputs

PathLike = str | os.PathLike[str]
_MOST_BARS = 12  # Finished ones give way, so that hundreds of scenarios fit on a screen.
_WRITING = "(maps and report)"


class Study:
    """What `load_study` returns: a study that has been read and checked, ready to run."""

    def __init__(self, path: Path, data: Path | None, inputs: Inputs) -> None:
        diagnostics, defenses = inputs.files.diagnostics, build_defenses(inputs)
        hazard = None
        with diagnostics.collecting():
            hazard = plan_hazard(inputs.spec.hazard, inputs) if inputs.spec.hazard else None
        with diagnostics.collecting():
            self._model = build_model(inputs, defenses, hazard)
        with diagnostics.collecting():
            self._choices = read_choices(inputs)
        diagnostics.raise_problems()
        warn_of_shared_barriers(self._model)
        warn_of_gates(self._model)
        state_assumptions(inputs, self._model.system)
        self.path, self.name, self._data = path, inputs.spec.name, data
        self.variant_names = [variant.name for variant in inputs.spec.variants]
        self.scenario_names = [scenario.spec.name for scenario in inputs.scenarios]
        self.assumptions, self.warnings = list(diagnostics.assumptions), list(diagnostics.warnings)

    def describe(self) -> pd.DataFrame:
        """Each input, and how it was understood."""
        rows = [
            (record.key, record.path, "; ".join(record.read_as))
            for record in self._model.inputs.files.records[1:]
        ]
        for name, plan in self._model.plans.items():
            for opening in plan.openings:
                line = f'on reach "{opening.wall.reach}"' if opening.wall else "on the study area's edge"
                place = self._model.inputs.terrain.grid.describe(opening.point.x, opening.point.y)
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
    return Study(file.absolute(), folder and folder.absolute(), read_inputs(file, folder, variant))


def _choose(study: Study, names: Sequence[str] | None) -> list[Scenario] | None:
    if not names:
        return None
    given = [names] if isinstance(names, str) else names
    wanted = [resolved(name, study.scenario_names) for name in given]
    if unknown := [name for name in wanted if name not in study.scenario_names]:
        known = study.scenario_names
        raise InputError(
            *(f'{study.path.name}: there is no scenario "{n}". {suggest(n, known)}' for n in unknown)
        )
    return [scenario for scenario in study._model.inputs.scenarios if scenario.spec.name in wanted]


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
            for task in bars.tasks[:-_MOST_BARS]:
                task.visible = not task.finished

        yield report


def _own_model(study: Study) -> StudyModel:
    """A run adds warnings of its own, which the next run of the same study must not inherit."""
    inputs = study._model.inputs
    return replace(study._model, inputs=replace(inputs, files=deepcopy(inputs.files)))


@contextmanager
def _working(
    study: Study,
    folder: Path,
    inputs: Sequence[Path],
    threads: int | None,
    scheduler: str | None,
    progress: bool,
) -> Iterator[tuple[Path, RiskCalculator]]:
    """A scratch folder for the results, and what computes them. Floods beside the study serve too."""
    beside = (study.path.parent / name for name in ("results", "comparison"))
    cache = Cache([own / CACHE for own in (folder, *beside)])
    with (
        open_workers(threads, scheduler, cache) as workers,
        staged(folder, inputs) as scratch,
        _progress_bars(progress) as report,
    ):
        yield scratch, RiskCalculator(workers, report)
        cache.tidy()


def run(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    scenarios: Sequence[str] | None = None,
    threads: int | None = None,
    progress: bool = False,
    scheduler: str | None = None,
) -> Results:
    """Run a study and write its results to `out`, by default results/ beside the study file.

    `scenarios` names the ones to run, and leaves out storms and measures. `threads` is by default one for
    each core. `progress` shows bars on stderr. `scheduler` is the address of a Dask cluster to work on.
    Floods that an earlier run finished are used again, and its results are replaced only once the new ones
    are whole.
    """
    study = study if isinstance(study, Study) else load_study(study)
    folder = study.path.parent / "results" if out is None else Path(out).absolute()
    model, only, folders = _own_model(study), _choose(study, scenarios), file_names(study.scenario_names)
    inputs = model.inputs
    skipped = [name for name in study.scenario_names if only and name not in {own.spec.name for own in only}]
    uncounted = [own.name for own in inputs.spec.scenarios if own.name in skipped and own.is_counted]
    if left_out := [quoted(uncounted)] * bool(uncounted) + ["the storms"] * bool(only and model.hazard):
        inputs.files.diagnostics.warn(
            f"Only some scenarios were run, so the risk leaves out {' and '.join(left_out)}."
        )
    spared = (*(f"scenarios/{folders[name]}/" for name in skipped), *["return_periods/"] * bool(only))

    with _working(study, folder, inputs.files.paths, threads, scheduler, progress) as (scratch, calculator):
        publication = start_publication(scratch, folder, inputs, calculator.workers.cache)
        writing: list[Future[Published]] = []

        def publish(outcome: Outcome) -> None:
            """One flood is written while the next is assessed."""
            name = outcome.event.name
            own = folders.get(name) or file_names([*folders.values(), name])[name]
            if writing:
                writing[-1].result()
            writing.append(writer.submit(add_scenario, publication, outcome, inputs.terrain, own))

        with ThreadPoolExecutor(1) as writer:
            assessment, plans = calculator.assess(model, only, publish)
        published = [own.result() for own in writing]
        assessment = calculator.with_uncertainty(assessment)
        decisions = None if only else calculator.decide(study._choices, model, assessment)
        calculator.report(_WRITING, 0)
        kept = [name for name in earlier_files(folder) if name.startswith(spared)]
        finish_publication(publication, model, plans, published, assessment, decisions, kept)
        calculator.report(_WRITING, 1)
    return load_results(folder)


def compare(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    threads: int | None = None,
    progress: bool = False,
    scheduler: str | None = None,
) -> Results:
    """Compute a study, each of its measures and each of its variants, and set them side by side in `out`.

    That is by default comparison/ beside the study file. All use the same random numbers.
    """
    study = study if isinstance(study, Study) else load_study(study)
    spec = study._model.inputs.spec
    if not (spec.variants or spec.measures or spec.budget):
        raise InputError(f"{study.path.name}: has nothing to compare. Add [[measures]] or [[variants]].")
    studies = {
        name: load_study(study.path, study._data, variant=name) for name in (BASE, *study.variant_names)
    }
    model = _own_model(studies[BASE])
    files, folder = (
        model.inputs.files,
        study.path.parent / "comparison" if out is None else Path(out).absolute(),
    )
    paths = [path for own in studies.values() for path in own._model.inputs.files.paths]
    if moved := [
        name for name, own in studies.items() if own._model.inputs.terrain.grid != model.inputs.terrain.grid
    ]:
        raise InputError(
            f"{study.path.name}: the variant {quoted(moved)} covers another area. Keep the "
            "subbasins' outline."
        )

    with _working(study, folder, paths, threads, scheduler, progress) as (scratch, calculator):
        base = calculator.assess(model, label=BASE)[0]
        decisions = calculator.decide(studies[BASE]._choices, model, base)
        variants = {BASE: Outlook.of(base, "")} if spec.variants else {}
        for variant in spec.variants:
            own = _own_model(studies[variant.name])
            variants[variant.name] = Outlook.of(
                calculator.assess(own, label=variant.name)[0], variant.description
            )
            files.records += [record for record in own.inputs.files.records if record not in files.records]
            for text in own.inputs.files.diagnostics.assumptions:
                files.diagnostics.assume(text)
            for text in own.inputs.files.diagnostics.warnings:
                files.diagnostics.warn(
                    text if text in files.diagnostics.warnings else f"{variant.name}: {text}"
                )
        publish_comparison(
            start_publication(scratch, folder, model.inputs, calculator.workers.cache),
            model.inputs,
            base.total,
            variants,
            decisions,
        )
    return load_results(folder)
