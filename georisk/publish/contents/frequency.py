"""The frequency curve of each of the study's water levels, and how well it fits."""

from typing import Any

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.tables import stacked
from georisk.hazard.candidates import LARGEST_RESIDUAL, NAMES
from georisk.hazard.frequency import PERIODS, VARIATES, extrapolate_linearly, variate
from georisk.hazard.gauges import Fit
from georisk.hazard.goodness_of_fit import SIGNIFICANCE
from georisk.hazard.ratings import EVERYWHERE
from georisk.publish.hazard_charts import draw_frequency
from georisk.publish.publication import Publication
from georisk.publish.wording import Units

TOLD_PERIODS = np.array([10, 50, 100, 500, 1000, 10_000], float)  # years, in the report's tables
DRAWN_PERIODS = 1 + np.geomspace(0.01, 9999, 120)  # years, along a figure's curve


def _level_table(fit: Fit, periods: FloatArray = PERIODS) -> pd.DataFrame:
    """The levels by return period, with a column for the reach if the ratings are by reach."""
    tables = {reach: curve.table("level", "m", periods) for reach, curve in fit.levels().items()}
    if list(tables) == [EVERYWHERE]:
        return tables[EVERYWHERE]
    return stacked(tables, "reach")


def add_fits(publication: Publication, fits: dict[str, Fit]) -> None:
    """Adds the tables of the water levels' fits, each with the rows of every cause."""
    flow_fits = {name: fit for name, fit in fits.items() if fit.ratings}
    tables = {
        "return_levels": {name: _level_table(fit) for name, fit in fits.items()},
        "annual_maxima": {name: fit.years for name, fit in fits.items()},
        "goodness_of_fit": {name: fit.candidate_table() for name, fit in fits.items()},
        "return_discharges": {name: fit.curve.table("discharge", "m3s") for name, fit in flow_fits.items()},
        "peak_flows": {name: fit.points for name, fit in flow_fits.items()},
        "flow_statistics": {name: pd.DataFrame([fit.facts]) for name, fit in flow_fits.items()},
    }
    for title, by_cause in tables.items():
        publication.add_table(title, stacked(by_cause, "cause"))


def _log_pearson_sentences(facts: dict[str, Any], units: Units) -> list[str]:
    """A log-Pearson III fit's statistics, to the places that a reviewer would compare with PeakFQ's."""
    unit = units.of("m3s")
    lines = [
        f"The base-10 logarithms of the discharge in {unit.label} have a mean of "
        f"{np.log10(facts['geometric_mean_m3s'] / unit.size):.4f} and a standard deviation of "
        f"{facts['log_deviation']:.4f}.",
        f"The station skew is {facts['station_skew']:.3f}, with a mean square error of "
        f"{facts['station_skew_mse']:.3f}.",
    ]
    if "weighted_skew" in facts:
        lines.append(
            f"The regional skew is {facts['regional_skew']:g}, with a mean square error of "
            f"{facts['regional_skew_mse']:g}. The curve has the weighted skew, {facts['weighted_skew']:.3f}."
        )
    if threshold := facts["low_outlier_threshold_m3s"] / unit.size:
        lines.append(
            f"The low-outlier threshold is {threshold:,.6g} {unit.label}, with {facts['low_outliers']} of "
            "the peaks under it."
        )
    else:
        lines.append("No peak is taken as a low outlier.")
    if facts["historic_years"]:
        lines.append(
            f"Besides the gauged years, {facts['historic_years']:,} are known by a perception threshold, "
            f"with a flood noted in {facts['historic_peaks']} of them."
        )
    # A hyphen before a number becomes a true minus sign.
    return [line.replace(" -", " −") for line in lines]


def _caption(name: str, fit: Fit) -> str:
    curve = f"a {NAMES[fit.distribution]} distribution" if fit.distribution in NAMES else "a line"
    if not fit.ratings:
        given = f"{fit.facts['years']} annual maxima" if "years" in fit.facts else "the levels given"
        return f"{name}: {curve} through {given}, before any future rise."
    caption = f"{name}: {curve} through {len(fit.points)} annual peak flows."
    is_hidden = fit.points["return_period"].isna() | (fit.points["discharge_m3s"] == 0)
    if is_hidden.any():
        caption += f" Not drawn are {is_hidden.sum()} that are 0, or known only to be under some flow."
    return caption


def _tell_candidates(publication: Publication, fit: Fit) -> None:
    if any(candidate.test for candidate in fit.candidates.values()):
        publication.tell(
            "Each distribution was fitted to the record and tested against it. The p-value is the chance "
            "that a record drawn from it would fit as badly, and one under "
            f"{SIGNIFICANCE:g} rejects it. A distribution that passes may still be wrong beyond the record."
        )
    else:
        publication.tell(
            "A distribution is rejected if it misses one of the levels given by more than "
            f"{publication.units.say(LARGEST_RESIDUAL, 'm')}."
        )
    table = fit.candidate_table()
    table["distribution"] = table["distribution"].map(NAMES)
    for column in ("used", "rejected"):
        table[column] = np.where(table[column], "yes", "no")
    publication.tell(table)


def tell_fit(publication: Publication, name: str, file_name: str, fit: Fit) -> None:
    """Writes the report's section on one cause's fit. `file_name` is the cause's name, fit for a file."""
    quantity, unit = ("discharge", "m3s") if fit.ratings else ("level", "m")
    chosen = fit.distribution
    other_curves = {
        NAMES[other]: extrapolate_linearly(variate(DRAWN_PERIODS), VARIATES, candidate.values)
        for other, candidate in fit.candidates.items()
        if other != chosen
    }
    figure = draw_frequency(
        fit.curve.table(quantity, unit, DRAWN_PERIODS),
        f"{quantity}_{unit}",
        fit.points,
        publication.units,
        f"{NAMES[chosen]} (used)" if chosen in NAMES else "Frequency curve",
        other_curves,
    )
    publication.add_section(name, level=3)
    publication.add_figure(f"frequency_{file_name}", figure, _caption(name, fit))
    if chosen == "lp3":
        publication.tell(_log_pearson_sentences(fit.facts, publication.units))
    if fit.ratings:
        publication.tell(fit.curve.table("discharge", "m3s", TOLD_PERIODS))
        publication.tell("The rating turns those into these levels, before any future rise.")
    publication.tell(_level_table(fit, TOLD_PERIODS))
    if fit.candidates:
        _tell_candidates(publication, fit)
