"""Starts and finishes a publication, and sets the order of the report."""

from collections.abc import Mapping
from pathlib import Path

from georisk.core.grid import bounding_slices
from georisk.defenses.system import Defenses
from georisk.flood.plan import Plan
from georisk.inputs.model import Inputs
from georisk.publish.charts import house_style
from georisk.publish.contents.comparison import tell_comparison
from georisk.publish.contents.crests import add_crests, tell_crests
from georisk.publish.contents.findings import tell_basis, tell_findings
from georisk.publish.contents.hazard import add_hazard, tell_hazard
from georisk.publish.contents.risk import add_risk, tell_risk
from georisk.publish.contents.scenarios import Published, add_scenario_tables, tell_scenarios
from georisk.publish.contents.storage import tell_storage
from georisk.publish.contents.storms import add_storms, tell_storms
from georisk.publish.contents.summary import describe_comparison, describe_run, write_summary
from georisk.publish.contents.system import add_system, tell_system
from georisk.publish.contents.terrain import add_terrain
from georisk.publish.publication import Overlay, Publication
from georisk.publish.qgis_project import write_project
from georisk.publish.report import write_report
from georisk.publish.themes import SUBBASINS
from georisk.publish.web_map import write_web_map
from georisk.publish.wording import Units
from georisk.risk.assessment import Assessment


def start_publication(folder: Path, inputs: Inputs) -> Publication:
    grid, output = inputs.terrain.grid, inputs.spec.output
    extent = grid.window(*bounding_slices(inputs.terrain.inside)).bounds
    shown = grid.resized(output.cell_size) if output.cell_size else grid
    publication = Publication(folder, inputs.spec.name, Units(output.unit == "ft"), grid, shown, extent)
    add_terrain(publication, inputs.terrain)
    return publication


def finish_publication(
    publication: Publication,
    inputs: Inputs,
    defenses: Defenses,
    plans: Mapping[str, Plan],
    published: list[Published],
    assessment: Assessment,
    kept: list[str],
) -> None:
    add_system(publication, inputs, defenses.profiles, plans, assessment)
    add_crests(publication, defenses.profiles)
    add_scenario_tables(publication, published, assessment)
    add_risk(publication, assessment)
    with house_style():
        tell_findings(publication, inputs, assessment)
        tell_risk(publication, assessment)
        if assessment.storms:
            add_storms(publication, assessment.storms, inputs)
            tell_storms(publication, assessment.storms, inputs)
        if assessment.hazard:
            curves = assessment.storms.hazard if assessment.storms else None
            add_hazard(publication, assessment.hazard, curves)
            tell_hazard(publication, assessment.hazard, curves)
        if published:
            tell_scenarios(publication, published, plans, assessment)
        tell_system(publication)
        tell_crests(publication, defenses.profiles)
        tell_storage(publication, defenses.storage, defenses.sills)
        tell_basis(publication, inputs)
    write_report(publication, inputs.spec.description)
    write_project(publication)
    write_web_map(publication, inputs.spec.output.basemaps)
    write_summary(publication, inputs, describe_run(published, assessment), kept)


def publish_comparison(folder: Path, inputs: Inputs, assessments: Mapping[str, Assessment]) -> None:
    """`inputs` are the base study's, with the variants' files and notes added."""
    publication = start_publication(folder, inputs)
    publication.overlays.append(Overlay("subbasins", "Subbasin", "Polygon", SUBBASINS, inputs.subbasins, {}))
    with house_style():
        tell_comparison(
            publication, assessments, {variant.name: variant.description for variant in inputs.spec.variants}
        )
        tell_basis(publication, inputs)
    write_report(publication, "The study's variants, side by side.")
    write_summary(publication, inputs, describe_comparison(assessments), [])
