"""The hazard: each cause's statistics, and the water outside each reach against its crest.

Every source is in the summary and the hazard curves. One with tables or figures of its own has a module
beside this one, which `add_hazard` and `tell_hazard` call.
"""

from typing import Any

import pandas as pd

from georisk.core.tables import stacked
from georisk.hazard.rivers import River, Spills
from georisk.hazard.sources import Hazard
from georisk.publish.contents.frequency import DRAWN_PERIODS, TOLD_PERIODS, add_fits, tell_fit
from georisk.publish.contents.hurricanes import add_hurricanes, tell_hurricanes
from georisk.publish.hazard_charts import ON_A_PAGE, draw_frequency, draw_hazard_curves
from georisk.publish.publication import Publication
from georisk.publish.wording import chance, file_names
from georisk.risk.hazard_curves import HazardCurves


def describe_hazard(hazard: Hazard) -> dict[str, Any]:
    """The summary's facts by cause: the count and the rate of its storms, and what its entry adds."""
    rates_by_cause = pd.Series(hazard.storms.rates, hazard.storms.causes).groupby(level=0, sort=False)
    facts = {cause: {"events": len(rates), "rate": rates.sum()} for cause, rates in rates_by_cause}
    for cause, source in hazard.plan.sources.items():
        if describe := hazard.plan.entry(cause).describe:
            facts[cause] = facts.get(cause, {}) | describe(source, hazard.runs.get(cause))
    return facts


def add_hazard(publication: Publication, hazard: Hazard, curves: HazardCurves | None) -> None:
    """Adds the tables of each kind of source, and those of the reaches' hazard curves."""
    add_fits(publication, hazard.plan.fits)
    river_tables = {name: river.table for name, river in hazard.plan.rivers.items()}
    publication.add_table("rivers", stacked(river_tables, "cause"))
    if hazard.hurricanes:
        add_hurricanes(publication, hazard.hurricanes)
    if curves:
        publication.add_table("hazard_curves", curves.curves)
        publication.add_table("hazard_levels", curves.reaches)


def _tell_hazard_curves(publication: Publication, curves: HazardCurves, bands: pd.DataFrame | None) -> None:
    publication.tell(
        "How high the water outside each reach stands, and how seldom, from all causes together. The levels "
        "include wave setup and any surge error, but not the waves, which can splash over a higher crest."
    )
    for page, first in enumerate(range(0, len(curves.reaches), ON_A_PAGE), 1):
        reaches = curves.reaches[first : first + ON_A_PAGE]
        figure = draw_hazard_curves(reaches, curves.curves, bands, publication.units)
        publication.add_figure(
            f"hazard_curves_{page}", figure, "Each reach's hazard curve, against its lowest crest."
        )
    publication.tell(curves.reaches)


def _tell_river(publication: Publication, file_name: str, river: River, spills: Spills | None) -> None:
    name = river.spec.name
    units = publication.units
    publication.add_section(name, level=3)
    if spills:
        publication.tell(
            f"The river passes its critical discharge, {units.say(spills.critical, 'm3s')} on average, with "
            f"a chance of {chance(spills.total_probability)} a year."
        )
    discharges = river.discharge.table("discharge", "m3s", DRAWN_PERIODS)
    figure = draw_frequency(discharges, "discharge_m3s", None, units)
    publication.add_figure(f"frequency_{file_name}", figure, f"{name}: peak discharge, from the rainfall.")
    publication.tell(river.table[river.table["return_period"].isin(TOLD_PERIODS)])


def tell_hazard(
    publication: Publication, hazard: Hazard, curves: HazardCurves | None, bands: pd.DataFrame | None
) -> None:
    """Writes the report's section on the hazard. `bands` are the hazard curves' bands of uncertainty."""
    plan = hazard.plan
    publication.add_section("Hazard")
    if curves and len(curves.reaches):
        _tell_hazard_curves(publication, curves, bands)
    if hazard.hurricanes:
        tell_hurricanes(publication, hazard.hurricanes)
    file_name_of = file_names([*plan.fits, *plan.rivers])
    for name, fit in plan.fits.items():
        tell_fit(publication, name, file_name_of[name], fit)
    for name, river in plan.rivers.items():
        _tell_river(publication, file_name_of[name], river, plan.spills.get(name))
