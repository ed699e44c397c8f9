"""Starts and finishes a publication, and sets the order of the report."""

from collections.abc import Mapping
from pathlib import Path

from georisk.core.cache import Cache
from georisk.core.grid import bounding_slices
from georisk.decisions.options import Decisions, Outlook
from georisk.flood.model import StudyModel
from georisk.flood.plan import FloodPlan
from georisk.formats.files import Files
from georisk.inputs.model import Inputs
from georisk.publish.chart_style import house_style
from georisk.publish.contents.comparison import tell_comparison
from georisk.publish.contents.crests import add_crests, tell_crests
from georisk.publish.contents.damage import add_damage, tell_damage
from georisk.publish.contents.decisions import tell_decisions
from georisk.publish.contents.families import family_table, tell_families
from georisk.publish.contents.findings import tell_basis, tell_findings
from georisk.publish.contents.hazard import add_hazard, tell_hazard
from georisk.publish.contents.risk import add_risk, tell_criteria, tell_risk
from georisk.publish.contents.scenarios import (
    PublishedScenario,
    add_scenario_tables,
    show_scenarios,
    tell_scenarios,
)
from georisk.publish.contents.storage import tell_storage
from georisk.publish.contents.storms import add_storms, tell_storms
from georisk.publish.contents.summary import describe_comparison, describe_run, write_summary
from georisk.publish.contents.system import add_system, tell_system
from georisk.publish.contents.terrain import add_terrain
from georisk.publish.contents.uncertainty import add_uncertainty, tell_uncertainty
from georisk.publish.publication import Overlay, Publication
from georisk.publish.qgis_project import write_project
from georisk.publish.report import write_report
from georisk.publish.themes import SUBBASINS
from georisk.publish.web_map import write_web_map
from georisk.publish.wording import Units
from georisk.risk.assessment import Assessment
from georisk.risk.totals import Risk


def start_publication(folder: Path, earlier: Path, inputs: Inputs, cache: Cache) -> Publication:
    """A publication in `folder` that holds only the terrain. `earlier` has the last run's results."""
    spec = inputs.spec
    grid = inputs.terrain.grid
    units = Units(feet=spec.output.unit == "ft", currency=spec.damage.currency or "")
    if not spec.mapped:
        return Publication(folder, earlier, cache, spec.name, units, grid, grid, grid.bounds)
    extent = grid.window(*bounding_slices(inputs.terrain.inside)).bounds
    file_grid = grid.resized(spec.output.cell_size) if spec.output.cell_size else grid
    publication = Publication(folder, earlier, cache, spec.name, units, grid, file_grid, extent)
    add_terrain(publication, inputs.terrain)
    return publication


def _publish_storms_hazard_and_uncertainty(
    publication: Publication, assessment: Assessment, inputs: Inputs
) -> None:
    """Add the files and the sections of whichever of these three the study has."""
    storms = assessment.storms
    if storms:
        add_storms(publication, storms, inputs)
        tell_storms(publication, storms, assessment.band("stage_frequency_bands"), inputs)
    if hazard := assessment.catalog.hazard:
        hazard_curves = storms.hazard if storms else None
        add_hazard(publication, hazard, hazard_curves)
        tell_hazard(publication, hazard, hazard_curves, assessment.band("hazard_curve_bands"))
    if uncertainty := assessment.uncertainty:
        in_2d = storms.in_2d if storms else None
        add_uncertainty(publication, uncertainty, in_2d, inputs)
        tell_uncertainty(publication, uncertainty)


def finish_publication(
    publication: Publication,
    model: StudyModel,
    plans: Mapping[str, FloodPlan],
    published: list[PublishedScenario],
    assessment: Assessment,
    decisions: Decisions | None,
    kept: list[str],
    files: Files,
) -> None:
    """Write the rest of a run's results, once the rasters of its scenarios are written.

    `plans` and `published` are those scenarios' flood plans and what `add_scenario` returned for them.
    `kept` are the files of an earlier run that stay in the folder.
    """
    inputs = model.inputs
    defenses = model.defenses

    shown_scenarios = show_scenarios(publication, published, assessment)
    add_system(publication, inputs, defenses.profiles, plans, assessment)
    add_crests(publication, defenses.profiles)
    add_scenario_tables(publication, published, assessment)
    publication.add_table("families", family_table(assessment))
    add_risk(publication, assessment)
    add_damage(publication, assessment, inputs)

    with house_style():
        tell_findings(publication, assessment, files.diagnostics)
        tell_risk(publication, assessment)
        tell_damage(publication, assessment, inputs)
        tell_families(publication, assessment)
        if decisions:
            tell_decisions(publication, decisions, inputs)
        _publish_storms_hazard_and_uncertainty(publication, assessment, inputs)
        if published:
            tell_scenarios(publication, shown_scenarios, plans, assessment)
        if inputs.spec.mapped:
            tell_system(publication)
            tell_crests(publication, defenses.profiles)
            tell_storage(publication, defenses.storage, defenses.sills)
        tell_basis(publication, files)

    write_report(publication, inputs.spec.description)
    if inputs.spec.mapped:
        write_project(publication)
        write_web_map(publication, inputs.spec.output.basemaps)
    write_summary(publication, inputs, describe_run(published, assessment, decisions), kept, files)


def publish_comparison(
    publication: Publication,
    inputs: Inputs,
    risk: Risk,
    variants: Mapping[str, Outlook],
    decisions: Decisions,
    files: Files,
) -> None:
    """Write the results of `georisk compare`.

    `inputs` and `risk` are the base study's. `files` has the variants' records and diagnostics too.
    """
    publication.overlays.append(Overlay("subbasins", "Subbasin", "Polygon", SUBBASINS, inputs.subbasins, {}))
    with house_style():
        tell_decisions(publication, decisions, inputs)
        if variants:
            tell_comparison(publication, "variant", variants)
        if len(risk.criteria):
            publication.add_table("criteria", risk.criteria)
            publication.add_section("Protection that the criteria call for")
            tell_criteria(publication, risk)
        tell_basis(publication, files)
    write_report(publication, "The study's measures and variants, side by side.")
    write_summary(publication, inputs, describe_comparison(variants, decisions), kept=[], files=files)
