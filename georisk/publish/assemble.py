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
from georisk.publish.charts import house_style
from georisk.publish.contents.comparison import tell_comparison
from georisk.publish.contents.crests import add_crests, tell_crests
from georisk.publish.contents.damage import add_damage, tell_damage
from georisk.publish.contents.decisions import tell_decisions
from georisk.publish.contents.families import family_table, tell_families
from georisk.publish.contents.findings import tell_basis, tell_findings
from georisk.publish.contents.hazard import add_hazard, tell_hazard
from georisk.publish.contents.risk import add_risk, tell_criteria, tell_risk
from georisk.publish.contents.scenarios import Published, add_scenario_tables, show_scenarios, tell_scenarios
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
    spec, grid = inputs.spec, inputs.terrain.grid
    units = Units(spec.output.unit == "ft", spec.damage.currency or "")
    if not spec.mapped:
        return Publication(folder, earlier, cache, spec.name, units, grid, grid, grid.bounds)
    extent = grid.window(*bounding_slices(inputs.terrain.inside)).bounds
    shown = grid.resized(spec.output.cell_size) if spec.output.cell_size else grid
    publication = Publication(folder, earlier, cache, spec.name, units, grid, shown, extent)
    add_terrain(publication, inputs.terrain)
    return publication


def finish_publication(
    publication: Publication,
    model: StudyModel,
    plans: Mapping[str, FloodPlan],
    published: list[Published],
    assessment: Assessment,
    decisions: Decisions | None,
    kept: list[str],
    files: Files,
) -> None:
    inputs, defenses = model.inputs, model.defenses
    storms, hazard, uncertainty = assessment.storms, assessment.catalog.hazard, assessment.uncertainty
    shown = show_scenarios(publication, published, assessment)
    add_system(publication, inputs, defenses.profiles, plans, assessment)
    add_crests(publication, defenses.profiles)
    add_scenario_tables(publication, published, assessment)
    publication.add_table("families", family_table(assessment))
    add_risk(publication, assessment)
    add_damage(publication, assessment, inputs)
    with house_style():
        tell_findings(publication, inputs, assessment, files.diagnostics)
        tell_risk(publication, assessment)
        tell_damage(publication, assessment, inputs)
        tell_families(publication, assessment)
        if decisions:
            tell_decisions(publication, decisions, inputs)
        if storms:
            add_storms(publication, storms, inputs)
            tell_storms(publication, storms, assessment.band("stage_frequency_bands"), inputs)
        if hazard:
            curves = storms.hazard if storms else None
            add_hazard(publication, hazard, curves)
            tell_hazard(publication, hazard, curves, assessment.band("hazard_curve_bands"))
        if uncertainty:
            add_uncertainty(publication, uncertainty, storms.in_2d if storms else None, inputs)
            tell_uncertainty(publication, uncertainty)
        if published:
            tell_scenarios(publication, shown, plans, assessment)
        if inputs.spec.mapped:
            tell_system(publication)
            tell_crests(publication, defenses.profiles)
            tell_storage(publication, defenses.storage, defenses.sills)
        tell_basis(publication, inputs, files)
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
    """`inputs` are the base study's. `files` has the variants' records and diagnostics too."""
    publication.overlays.append(Overlay("subbasins", "Subbasin", "Polygon", SUBBASINS, inputs.subbasins, {}))
    with house_style():
        tell_decisions(publication, decisions, inputs)
        if variants:
            tell_comparison(publication, "variant", variants)
        if len(risk.criteria):
            publication.add_table("criteria", risk.criteria)
            publication.add_section("Protection that the criteria call for")
            tell_criteria(publication, risk)
        tell_basis(publication, inputs, files)
    write_report(publication, "The study's measures and variants, side by side.")
    write_summary(publication, inputs, describe_comparison(variants, decisions), [], files)
