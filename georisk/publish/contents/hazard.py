"""The hazard: each cause's statistics, and the water outside each reach against its crest."""

from typing import Any

import pandas as pd

from georisk.core.tables import stacked
from georisk.hazard.sources import Hazard
from georisk.publish.contents.frequency import DRAWN, TOLD, add_fits, by_period, describe_fit, tell_fit
from georisk.publish.contents.hurricanes import add_hurricanes, describe_hurricanes, tell_hurricanes
from georisk.publish.hazard_charts import ON_A_PAGE, draw_frequency, draw_hazard_curves
from georisk.publish.publication import Publication
from georisk.publish.wording import chance, file_names
from georisk.risk.hazard_curves import HazardCurves
from georisk.study.hazard import HURRICANES


def describe_hazard(hazard: Hazard) -> dict[str, Any]:
    """By cause."""
    plan, causes = (
        hazard.plan,
        pd.Series(hazard.storms.rates, hazard.storms.causes).groupby(level=0, sort=False),
    )
    found: dict[str, dict[str, Any]] = {name: {"events": len(own), "rate": own.sum()} for name, own in causes}
    for name, fit in plan.fits.items():
        found[name] = found.get(name, {}) | describe_fit(fit)
    for name, river in plan.rivers.items():
        found[name] = found.get(name, {}) | by_period(river.table)
    for name, spills in plan.spills.items():
        found[name] |= {
            "failure_frequency": spills.classes.rates @ spills.chances,
            "total_probability": spills.total_probability,
        }
    if hazard.hurricanes:
        found[HURRICANES] |= describe_hurricanes(hazard.hurricanes)
    return found


def add_hazard(publication: Publication, hazard: Hazard, curves: HazardCurves | None) -> None:
    add_fits(publication, hazard.plan.fits)
    publication.add_table(
        "rivers", stacked({name: river.table for name, river in hazard.plan.rivers.items()}, "cause")
    )
    if hazard.hurricanes:
        add_hurricanes(publication, hazard.hurricanes)
    if curves:
        publication.add_table("hazard_curves", curves.curves)
        publication.add_table("hazard_levels", curves.reaches)


def _tell_frequencies(publication: Publication, hazard: Hazard) -> None:
    plan, units = hazard.plan, publication.units
    files = file_names([*plan.fits, *plan.rivers])
    for name, fit in plan.fits.items():
        tell_fit(publication, name, files[name], fit)
    for name, river in plan.rivers.items():
        publication.add_section(name, level=3)
        if spills := plan.spills.get(name):
            publication.tell(
                "The river passes its critical discharge, "
                f"{units.say(river.spec.critical_discharge or 0, 'm3s')} on "
                f"average, with a chance of {chance(spills.total_probability)} a year."
            )
        figure = draw_frequency(
            river.discharge.table("discharge", "m3s", DRAWN), "discharge_m3s", None, units
        )
        publication.add_figure(
            f"frequency_{files[name]}", figure, f"{name}: peak discharge, from the rainfall."
        )
        publication.tell(river.table[river.table["return_period"].isin(TOLD)])


def tell_hazard(
    publication: Publication, hazard: Hazard, curves: HazardCurves | None, bands: pd.DataFrame | None
) -> None:
    publication.add_section("Hazard")
    if curves and len(curves.reaches):
        publication.tell(
            "How high the water outside each reach stands, and how seldom, from all causes "
            "together. The levels "
            "include wave setup and any surge error, but not the waves, which can splash over a higher crest."
        )
        for page, first in enumerate(range(0, len(curves.reaches), ON_A_PAGE), 1):
            figure = draw_hazard_curves(
                curves.reaches[first : first + ON_A_PAGE], curves.curves, bands, publication.units
            )
            publication.add_figure(
                f"hazard_curves_{page}", figure, "Each reach's hazard curve, against its lowest crest."
            )
        publication.tell(curves.reaches)
    if hazard.hurricanes:
        tell_hurricanes(publication, hazard.hurricanes)
    _tell_frequencies(publication, hazard)
