"""The subbasins, reaches and structures, as layers and as a part of the report."""

from collections.abc import Iterable, Mapping

import pandas as pd
from geopandas import GeoDataFrame
from scipy.constants import hour

from georisk.defenses.breach_growth import GROWTH_LAWS
from georisk.defenses.crest_tables import Profile
from georisk.flood.plan import FloodPlan
from georisk.inputs.model import Inputs
from georisk.publish import themes
from georisk.publish.contents.crests import reach_layer, with_units
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import GROUND_RASTER, SYSTEM, Publication
from georisk.publish.wording import without_blank_columns
from georisk.publish.writers import without_geometry
from georisk.risk.assessment import Assessment

# The report's tables of structures leave these columns out. The ranking has a section of its own.
_UNLISTED_COLUMNS = ["geometry", "symbol", "rank", "failure_frequency", "share_removed"]


def _reach_states(reaches: GeoDataFrame, plans: Iterable[FloodPlan]) -> list[str]:
    """The worst that befalls each reach in these scenarios: "breached", "overtopped" or "intact"."""
    states: dict[str, str] = {}
    for plan in plans:
        for overtopping in plan.simulation.overtopping:
            states.setdefault(overtopping.reach, "overtopped")
        for opening in plan.openings:
            if opening.gap.is_gate:
                continue
            for taken in opening.taken:
                states.update(dict.fromkeys(taken.wall.reaches, "breached"))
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
    publication.add_table("reaches", without_geometry(reaches))

    # QGIS shows each reach's worst state, a scenario's maps its state there, and other maps only its type.
    reaches["symbol"] = reaches["type"] + ", " + reaches["state"]
    symbols: dict[str | None, list[str]] = {None: list(reaches["type"])}
    for scenario in publication.scenarios:
        scenario_plans = [plans[scenario]] if scenario in plans else []
        symbols[scenario] = list(reaches["type"] + ", " + _reach_states(reaches, scenario_plans))
    publication.add_layer(
        "reaches", "Reach", reaches, themes.REACHES, [SYSTEM], overlay=True, by_scenario=symbols
    )


def _add_structures(publication: Publication, inputs: Inputs) -> None:
    pumps = inputs.pumps.rename(columns={"capacity": "capacity_m3s", "backflow": "backflow_m3s"})
    gates = inputs.gates.rename(columns={"width": "width_m", "sill": "sill_m"})
    for name, title, features, style in (
        ("gauges", "Gauge", inputs.gauges, themes.GAUGES),
        ("pumps", "Pump", pumps, themes.PUMPS),
        ("transitions", "Transition", inputs.transitions, themes.TRANSITIONS),
        ("gates", "Gate", gates, themes.GATES),
    ):
        publication.add_layer(name, title, features, style, [SYSTEM], overlay=True)


def breach_table(plans: Mapping[str, FloodPlan]) -> GeoDataFrame:
    """A point for each breach and open gate of each scenario, with its size and timing."""
    rows = [
        {
            "scenario": name,
            "place": opening.gap.name,
            "reach": opening.wall.reach if opening.wall else "",
            "width_m": opening.gap.width,
            "crest_m": opening.crest,
            "invert_m": opening.invert,
            "start_h": opening.gap.start / hour,
            **GROWTH_LAWS[opening.gap.growth.growth].columns(opening.gap.growth),
            "weir_coefficient": opening.weir_coefficient,
            "geometry": opening.point,
        }
        for name, plan in plans.items()
        for opening in plan.openings
    ]
    return GeoDataFrame(rows)


def _shown_where(is_shown: Iterable[bool]) -> list[str | None]:
    """For each feature, the key of its layer's only symbol, or None to hide it."""
    return ["" if shown else None for shown in is_shown]


def _add_breaches(publication: Publication, plans: Mapping[str, FloodPlan], assessment: Assessment) -> None:
    breaches = breach_table(plans)
    if breaches.empty:
        return
    symbols: dict[str | None, list[str | None]] = {
        scenario: _shown_where(breaches["scenario"] == scenario) for scenario in publication.scenarios
    }
    # The maps of the whole risk show only the breaches that count in it.
    counted_scenarios = assessment.scenarios.dropna(subset="probability")["scenario"]
    symbols[None] = _shown_where(breaches["scenario"].isin(counted_scenarios))
    publication.add_layer(
        "breaches", "Breach", breaches, themes.BREACHES, [SYSTEM], overlay=True, by_scenario=symbols
    )
    publication.add_table("breaches", without_geometry(breaches))


def add_system(
    publication: Publication,
    inputs: Inputs,
    profiles: list[Profile],
    plans: Mapping[str, FloodPlan],
    assessment: Assessment,
) -> None:
    """Write the layers that are drawn over every map. The subbasins are the first overlay."""
    if not inputs.spec.mapped:
        return
    subbasin_risk = assessment.total.subbasins.rename(columns={"subbasin": "id"})
    subbasins = GeoDataFrame(subbasin_risk, geometry=inputs.subbasins.geometry)
    publication.add_layer("subbasins", "Subbasin", subbasins, themes.SUBBASINS, [SYSTEM], overlay=True)
    _add_reaches(publication, inputs, profiles, plans, assessment)
    _add_structures(publication, inputs)
    _add_breaches(publication, plans, assessment)


def tell_system(publication: Publication) -> None:
    """Map the ground and the defences, and list the reaches, gates and pumps."""
    publication.add_section("Study area and levees")
    figure = draw_map(publication, publication.rasters[GROUND_RASTER], "Ground and defences")
    publication.add_figure("ground", figure, "The ground and the defences.")
    for overlay in publication.overlays:
        if overlay.name in ("reaches", "gates", "pumps"):
            table = pd.DataFrame(overlay.features).drop(columns=_UNLISTED_COLUMNS, errors="ignore")
            table = table.rename(columns={"id": overlay.title.lower()})
            publication.tell(without_blank_columns(table))
