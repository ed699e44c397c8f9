"""Each family of floods by return period: its losses, and how much of them lies in its tails."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from georisk.hazard.families import BETWEEN, COMMON_TAIL, RARE_TAIL
from georisk.publish.chart_style import BLUE, VERMILION, period_axis, plain_tick_labels, stacked_panels
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units, file_names
from georisk.risk.assessment import Assessment
from georisk.risk.family_events import FamilyEvents
from georisk.risk.sampling import Sample

_PART_LABELS = {COMMON_TAIL: "Common tail", BETWEEN: "Between the floods", RARE_TAIL: "Rare tail"}
_SHOWN_BEYOND = 10  # The chart ends at this many times the longest return period.


def family_table(assessment: Assessment) -> pd.DataFrame:
    """A row for each family, with its expected losses and their shares in its tails."""
    return pd.DataFrame(
        {"family": events.family.spec.name, **events.figures()} for events in assessment.families
    )


def _loss_curve(events: FamilyEvents) -> pd.DataFrame:
    """The best estimate of the losses by return period, as far as the chart shows them.

    The family is integrated in slices of the chance a year. Each slice gives two rows, one at each edge.
    """
    family = events.family
    slices = family.slices
    losses = events.losses(Sample.best())
    columns = {"part": slices.part, "fatalities": losses.deaths, "damage": losses.damage}
    curve = pd.DataFrame(
        {name: np.repeat(values, 2) for name, values in columns.items() if values is not None}
    )
    least_chance = 1 / (_SHOWN_BEYOND * family.points[-1].period)
    edge_chances = np.column_stack([slices.upper, slices.lower]).ravel()
    curve["return_period"] = 1 / np.maximum(edge_chances, least_chance)
    is_shown = (slices.upper > least_chance) & family.counts
    return curve[np.repeat(is_shown, 2)]


@drawing
def _draw_family(curve: pd.DataFrame, floods: pd.DataFrame, losses: list[str], units: Units) -> Figure:
    """A panel for each kind of loss, with the tails in another colour than the part between the floods."""
    figure, panels = stacked_panels(len(losses), panel_height=2.4)
    for axes, loss in zip(panels, losses, strict=True):
        for part, rows in curve.groupby("part", sort=False):
            colour = BLUE if part == BETWEEN else VERMILION
            axes.fill_between(rows["return_period"], rows[loss], color=colour, alpha=0.25, lw=0)
            axes.plot(rows["return_period"], rows[loss], color=colour, label=_PART_LABELS[str(part)])
        axes.plot(floods["return_period"], floods[loss], "o", color="black", ms=4, label="Mapped floods")
        period_axis(axes)
        axes.set_ylabel(units.heading(loss))
        axes.set_ylim(bottom=0)
        plain_tick_labels(axes.yaxis)
        axes.label_outer()
    panels[0].legend(loc="upper left")
    return figure


def _tails_paragraph(events: FamilyEvents, loss: str) -> str:
    """How much of a family's expected loss comes from beyond its rarest and its commonest flood."""
    family = events.family
    figures = events.figures()
    rarer = f"rarer than once in {family.points[-1].period:,g} years"
    commoner = f"commoner than once in {family.points[0].period:,g} years"
    rare_share = figures[f"share_of_{loss}_in_{RARE_TAIL}"]
    common_share = figures[f"share_of_{loss}_in_{COMMON_TAIL}"]
    if family.spec.rare_tail == "none":
        rare_tail = f"Floods {rarer} are left out of its expected {loss}."
    else:
        rare_tail = f"Of its expected {loss}, {100 * rare_share:.0f} % comes from floods {rarer}."
    if family.spec.losses_begin:
        common_tail = f"Floods {commoner} make up {100 * common_share:.0f} % of it."
    else:
        common_tail = f"Floods {commoner} add nothing."
    return f"{rare_tail} {common_tail}"


def tell_families(publication: Publication, assessment: Assessment) -> None:
    """Chart each family's losses against the return period, and list its floods with their weights."""
    if not assessment.families:
        return
    publication.add_section("Floods by return period")
    publication.tell(
        "Each rarer flood of a family holds the commoner ones, so their chances do not add. Their losses are "
        "integrated over the chance a year by trapezoids. A flood's weight times its loss is its part of the "
        "expected loss a year."
    )
    scenarios = assessment.scenarios
    figure_names = file_names([events.family.spec.name for events in assessment.families])
    losses = [loss for loss in ("damage", "fatalities") if loss in scenarios]
    for events in assessment.families:
        name = events.family.spec.name
        floods = scenarios[scenarios["family"] == name].sort_values("return_period")
        floods = floods[["scenario", "return_period", "weight", "flooded_area_km2", *losses]]
        if len(assessment.families) > 1:
            publication.add_section(name, level=3)
        if losses:
            publication.tell(_tails_paragraph(events, losses[0]))
            publication.add_figure(
                f"family_{figure_names[name]}",
                _draw_family(_loss_curve(events), floods, losses, publication.units),
                f"{name}: the losses are straight lines in the chance a year, so they bend on this axis.",
            )
        publication.tell(floods)
