"""Each family of floods by return period: its losses, and how much of them lies in its tails."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from georisk.hazard.families import BETWEEN, COMMON_TAIL, RARE_TAIL
from georisk.publish.charts import COLOURS, new_chart, period_axis
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, file_names, number
from georisk.risk.assessment import Assessment
from georisk.risk.family_events import FamilyEvents
from georisk.risk.sampling import Sample

_PARTS = {COMMON_TAIL: "Common tail", BETWEEN: "Between the floods", RARE_TAIL: "Rare tail"}
_SHOWN_BEYOND = 10  # times the longest return period


def family_table(assessment: Assessment) -> pd.DataFrame:
    return pd.DataFrame({"family": own.family.spec.name, **own.figures()} for own in assessment.families)


def _curve(events: FamilyEvents) -> pd.DataFrame:
    """The losses at both edges of each slice, as far as they are drawn."""
    slices, losses = events.family.slices, events.losses(Sample.best())
    named = {"fatalities": losses.deaths, "damage": losses.damage}
    columns = {"part": slices.part} | {name: own for name, own in named.items() if own is not None}
    rarest = 1 / (_SHOWN_BEYOND * events.family.points[-1].period)
    edges = np.maximum(np.column_stack([slices.upper, slices.lower]).ravel(), rarest)
    curve = pd.DataFrame({name: np.repeat(own, 2) for name, own in columns.items()})
    return curve.assign(return_period=1 / edges)[np.repeat((slices.upper > rarest) & events.family.counts, 2)]


@drawing
def _draw_family(curve: pd.DataFrame, floods: pd.DataFrame, losses: list[str], units: Units) -> Figure:
    figure, panels = new_chart(len(losses), 2.4)
    for axes, loss in zip(panels, losses, strict=True):
        for part, rows in curve.groupby("part", sort=False):
            colour = COLOURS[part != BETWEEN]
            axes.fill_between(rows["return_period"], rows[loss], color=colour, alpha=0.25, lw=0)
            axes.plot(rows["return_period"], rows[loss], color=colour, label=_PARTS[str(part)])
        axes.plot(floods["return_period"], floods[loss], "o", color="black", ms=4, label="Mapped floods")
        period_axis(axes)
        axes.set_ylabel(units.heading(loss))
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.label_outer()
    panels[0].legend(loc="upper left")
    return figure


def _tails_in_words(events: FamilyEvents, loss: str) -> str:
    family, figures = events.family, events.figures()
    common, rare = (100 * figures[f"share_of_{loss}_in_{tail}"] for tail in (COMMON_TAIL, RARE_TAIL))
    first, last = family.points[0].period, family.points[-1].period
    text = f"Of its expected {loss}, {rare:.0f} % comes from floods rarer than once in {last:,g} years"
    if family.spec.rare_tail == "none":
        text = f"Floods rarer than once in {last:,g} years are left out of its expected {loss}"
    if family.spec.losses_begin:
        return f"{text}. Floods commoner than once in {first:,g} years make up {common:.0f} % of it."
    return f"{text}. Floods commoner than once in {first:,g} years add nothing."


def tell_families(publication: Publication, assessment: Assessment) -> None:
    if not assessment.families:
        return
    publication.add_section("Floods by return period")
    publication.tell(
        "Each rarer flood of a family holds the commoner ones, so their chances do not add. Their losses are "
        "integrated over the chance a year by trapezoids. A flood's weight times its loss is its part of the "
        "expected loss a year."
    )
    files = file_names([events.family.spec.name for events in assessment.families])
    losses = [name for name in ("damage", "fatalities") if name in assessment.scenarios]
    for events in assessment.families:
        name = events.family.spec.name
        floods = assessment.scenarios[assessment.scenarios["family"] == name].sort_values("return_period")
        floods = floods[["scenario", "return_period", "weight", "flooded_area_km2", *losses]]
        if len(assessment.families) > 1:
            publication.add_section(name, level=3)
        if losses:
            publication.tell(_tails_in_words(events, losses[0]))
            figure = _draw_family(_curve(events), floods, losses, publication.units)
            caption = (
                f"{name}: the losses are straight lines in the chance a year, so they bend on this axis."
            )
            publication.add_figure(f"family_{files[name]}", figure, caption)
        publication.tell(floods)
