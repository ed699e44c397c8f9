"""The subbasins, reaches and structures, as layers and as a part of the report."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from georisk.defenses.crest_tables import Profile
from georisk.flood.plan import FloodPlan
from georisk.inputs.model import Inputs
from georisk.publish import themes
from georisk.publish.contents.crests import reach_layer, with_units
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import SYSTEM, Publication
from georisk.risk.assessment import Assessment

_TOLD_ELSEWHERE = ["geometry", "symbol", "rank", "failure_frequency", "share_removed"]


def _reach_states(reaches: GeoDataFrame, plans: Iterable[FloodPlan]) -> list[str]:
    """The worst that befalls each reach in these scenarios."""
    states: dict[str, str] = {}
    for plan in plans:
        states = {over.reach: "overtopped" for over in plan.simulation.overtopping} | states
        for breach in (opening for opening in plan.openings if not opening.gap.is_gate):
            states |= {name: "breached" for taken in breach.taken for name in taken.wall.reaches}
    return [states.get(name, "intact") for name in reaches["id"]]


def _add_reaches(
    publication: Publication,
    inputs: Inputs,
    profiles: list[Profile],
    plans: Mapping[str, FloodPlan],
    assessment: Assessment,
) -> None:
    if not profiles:
        return
    reaches = with_units(reach_layer(inputs.reaches, profiles))
    reaches["state"] = _reach_states(reaches, plans.values())
    if assessment.storms:
        ranking = assessment.storms.tables["reach_ranking"].set_index("reach")
        reaches = reaches.join(ranking[["rank", "failure_frequency", "share_removed"]], on="id")
    publication.add_table("reaches", pd.DataFrame(reaches).drop(columns="geometry"))
    reaches["symbol"] = reaches["type"] + ", " + reaches["state"]
    by_scenario: dict[str | None, list[str]] = {None: list(reaches["type"])}
    by_scenario |= {
        name: list(reaches["type"] + ", " + _reach_states(reaches, [plans[name]] if name in plans else []))
        for name in publication.scenarios
    }
    publication.add_layer("reaches", "Reach", reaches, themes.REACHES, [SYSTEM], True, by_scenario)


def breach_table(plans: Mapping[str, FloodPlan]) -> GeoDataFrame:
    rows = [
        {
            "scenario": name,
            "place": opening.gap.name,
            "reach": opening.wall.reach if opening.wall else "",
            "width_m": opening.gap.width,
            "crest_m": opening.crest,
            "invert_m": opening.invert,
            "start_h": opening.gap.start / 3600,
            "deepening_h": opening.gap.growth.deepening_time / 3600,
            "widening_h": opening.gap.growth.widening_time / 3600,
            "weir_coefficient": opening.weir_coefficient,
            "geometry": opening.point,
        }
        for name, plan in plans.items()
        for opening in plan.openings
    ]
    return GeoDataFrame(rows)


def add_system(
    publication: Publication,
    inputs: Inputs,
    profiles: list[Profile],
    plans: Mapping[str, FloodPlan],
    assessment: Assessment,
) -> None:
    if not inputs.spec.mapped:
        return
    subbasins = GeoDataFrame(
        assessment.total.subbasins.rename(columns={"subbasin": "id"}), geometry=inputs.subbasins.geometry
    )
    publication.add_layer("subbasins", "Subbasin", subbasins, themes.SUBBASINS, [SYSTEM], overlay=True)
    _add_reaches(publication, inputs, profiles, plans, assessment)
    for name, title, features, style in (
        ("gauges", "Gauge", inputs.gauges, themes.GAUGES),
        (
            "pumps",
            "Pump",
            inputs.pumps.rename(columns={"capacity": "capacity_m3s", "backflow": "backflow_m3s"}),
            themes.PUMPS,
        ),
        ("transitions", "Transition", inputs.transitions, themes.TRANSITIONS),
        ("gates", "Gate", inputs.gates.rename(columns={"width": "width_m", "sill": "sill_m"}), themes.GATES),
    ):
        publication.add_layer(name, title, features, style, [SYSTEM], overlay=True)
    if not (breaches := breach_table(plans)).empty:
        own: dict[str | None, list[str | None]] = {
            name: ["" if of == name else None for of in breaches["scenario"]]
            for name in publication.scenarios
        }
        # The maps of the whole risk show only the breaches that count in it.
        counted = assessment.scenarios.dropna(subset="probability")["scenario"]
        own[None] = ["" if of else None for of in breaches["scenario"].isin(counted)]
        publication.add_layer("breaches", "Breach", breaches, themes.BREACHES, [SYSTEM], True, own)
        publication.add_table("breaches", pd.DataFrame(breaches).drop(columns="geometry"))


def tell_system(publication: Publication) -> None:
    publication.add_section("Study area and levees")
    figure = draw_map(publication, publication.rasters["terrain/ground.tif"], "Ground and defences")
    publication.add_figure("ground", figure, "The ground and the defences.")
    for layer in publication.overlays:
        if layer.name in ("reaches", "gates", "pumps"):
            table = pd.DataFrame(layer.features).drop(columns=_TOLD_ELSEWHERE, errors="ignore")
            table = table.rename(columns={"id": layer.title.lower()})
            publication.tell(table.replace("", np.nan).dropna(axis=1, how="all"))
