"""Each scenario's rasters, depth bands, records, and its part of the report."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from rasterio.features import shapes

from georisk.consequences.outcome import Outcome
from georisk.flood.plan import FloodPlan
from georisk.inputs.model import Terrain
from georisk.publish.charts import draw_records
from georisk.publish.contents.system import breach_table
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import SCENARIOS, Publication, RasterEntry
from georisk.publish.themes import Style, Symbol
from georisk.publish.wording import chance, number
from georisk.risk.assessment import Assessment
from georisk.risk.events import GENERATED
from georisk.solver.flood import SolverRun

MANY, SHOWN = 20, 8  # of the generated scenarios, or of one family


@dataclass(frozen=True)
class Published:
    """What is kept of a scenario once its rasters are written."""

    name: str
    folder: str
    description: str
    depth: RasterEntry
    hydrographs: pd.DataFrame
    gauges: pd.DataFrame
    run: SolverRun | None


def _add_depth_bands(publication: Publication, depth: RasterEntry, folder: str) -> None:
    """The raster's classes as polygons, cell for cell."""
    theme = depth.theme
    classes = theme.classify(publication.read(depth))
    parts: dict[int, list[shapely.Polygon]] = {}
    for polygon, value in shapes(classes, classes > 0, transform=publication.grid.transform):
        rings = [shapely.linearrings(ring) for ring in polygon["coordinates"]]
        parts.setdefault(int(value) - 1, []).append(shapely.polygons(rings[0], rings[1:] or None))
    limits = np.array([0, *theme.breaks, np.nan]) * theme.size
    bands = GeoDataFrame(
        {
            "band": theme.labels[n],
            "from_m": limits[n],
            "to_m": limits[n + 1],
            "geometry": shapely.MultiPolygon(parts[n]),
        }
        for n in sorted(parts)
    )
    if parts:
        bands["area_km2"] = bands.area / 1e6
    symbols = {
        label: Symbol(label, colour, 0, filled=True)
        for label, colour in zip(theme.labels, theme.colours, strict=True)
    }
    publication.add_layer(f"depth_bands_{folder}", "Depth bands", bands, Style(symbols, "band"), depth.group)


def add_scenario(publication: Publication, outcome: Outcome, terrain: Terrain, folder: str) -> Published:
    event, flood, group = outcome.event, outcome.event.flood, [SCENARIOS, outcome.event.name]
    depth = publication.add_raster(
        f"scenarios/{folder}/depth.tif", flood.depth, group, f"Depth, {event.name}"
    )
    maps = {
        "water_level": np.where(flood.depth > 0, terrain.dem + flood.depth, np.nan),
        **{
            name: getattr(flood, name) for name in ("velocity", "depth_velocity", "rise_rate", "arrival_time")
        },
        "mortality": outcome.mortality,
        "individual_risk": outcome.individual_risk,
    }
    for name, values in maps.items():
        if values is not None:
            publication.add_raster(f"scenarios/{folder}/{name}.tif", values, group)
    return Published(event.name, folder, event.description, depth, flood.hydrographs, flood.gauges, flood.run)


def show_scenarios(
    publication: Publication, published: list[Published], assessment: Assessment
) -> list[Published]:
    """Those that get a map of their own: all, or some of each kind that has many.

    Of generated scenarios, they are those that add most to the risk. Of a family, they are spread over it.
    """
    table, unshown = assessment.scenarios, set()
    if published and len(generated := table[table["source"] == GENERATED]) > MANY:
        toll = next(name for name in ("fatalities", "damage", "flooded_area_km2") if name in table)
        least = (generated["probability"] * generated[toll]).nsmallest(len(generated) - SHOWN)
        unshown = set(generated["scenario"][least.index])
    for events in assessment.families:
        if len(floods := events.family.floods) > MANY:
            spread = np.linspace(0, len(floods) - 1, SHOWN).round().astype(int)
            unshown |= set(floods) - {floods[number] for number in spread}
    publication.leave_unshown(unshown)
    shown = [scenario for scenario in published if scenario.name not in unshown]
    for scenario in shown:
        _add_depth_bands(publication, scenario.depth, scenario.folder)
    return shown


def add_scenario_tables(publication: Publication, published: list[Published], assessment: Assessment) -> None:
    publication.add_table("scenarios", assessment.scenarios)
    publication.add_table("scenario_subbasins", assessment.scenario_subbasins)
    for name in ("hydrographs", "gauges"):
        tables = {
            scenario.name: table for scenario in published if not (table := getattr(scenario, name)).empty
        }
        if tables:
            publication.add_table(name, pd.concat(tables, names=["scenario"]).reset_index("scenario"))


def _in_words(publication: Publication, row: pd.Series, run: SolverRun | None) -> str:
    say = publication.units.say
    text = "It has no probability, so it is mapped but not counted in the risk. "
    if pd.notna(row["probability"]):
        text = f"Its chance is {chance(row['probability'])} a year. "
    elif pd.notna(row.get("return_period")):
        text = f"A flood this large or larger has a chance of {chance(1 / row['return_period'])} a year. "
    text += f"It floods {say(row['flooded_area_km2'], 'km2')}, to at most {say(row['max_depth_m'], 'm')}."
    if "fatalities" in row:
        text += (
            f" With {100 * row['evacuation']:.4g} % evacuated, {number(round(row['people_exposed']))} "
            "people are in "
            f"the water, and the model expects {number(row['fatalities'])} of them to die."
        )
    if run is not None:
        text += (
            f" The solver ran {number(run.simulated / 3600)} h on cells of {say(run.cell_size, 'm')}, "
            f"with a mass error of {number(row['mass_error'])}."
        )
    return text


def tell_scenarios(
    publication: Publication,
    published: list[Published],
    plans: Mapping[str, FloodPlan],
    assessment: Assessment,
) -> None:
    units, breaches = publication.units, breach_table(plans)
    publication.add_section("Scenarios")
    table = assessment.scenarios.drop(columns=["mass_error", "evacuation", "kind", "source"])
    if assessment.families:
        table = table.drop(columns=["family", "weight"]).dropna(axis=1, how="all")
        table.insert(1, "return_period", table.pop("return_period"))
    publication.tell(table)
    if unshown := len(assessment.scenarios) - len(published):
        publication.tell(
            f"Where there are over {MANY} generated scenarios, the {SHOWN} that add most to the risk are "
            f"shown here, in the web map and in QGIS. So are {SHOWN} floods of a family that large. The "
            f"other {unshown:,} count all the same, and their rasters are in the scenarios folder."
        )
    for scenario in published:
        row = assessment.scenarios.set_index("scenario").loc[scenario.name]
        publication.add_section(scenario.name, level=3)
        publication.tell(scenario.description, _in_words(publication, pd.Series(row), scenario.run))
        figure = draw_map(publication, scenario.depth, scenario.name)
        publication.add_figure(f"depth_{scenario.folder}", figure, f"The greatest depth in {scenario.name}.")
        if not breaches.empty:
            publication.tell(
                pd.DataFrame(breaches[breaches["scenario"] == scenario.name]).drop(
                    columns=["scenario", "geometry"]
                )
            )
        if not scenario.hydrographs.empty:
            figure = draw_records(scenario.hydrographs, "place", ["outside_level_m", "discharge_m3s"], units)
            caption = f"Hydrographs of {scenario.name}. Discharge is positive into the study area."
            publication.add_figure(f"hydrograph_{scenario.folder}", figure, caption)
        if not scenario.gauges.empty:
            figure = draw_records(scenario.gauges, "gauge", ["depth_m"], units)
            publication.add_figure(
                f"gauges_{scenario.folder}", figure, f"Depth at the gauges in {scenario.name}."
            )
