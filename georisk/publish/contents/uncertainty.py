"""How sure the results are: their bands, the sources' shares, and fractile maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from georisk.core.arrays import FloatArray
from georisk.flood.still import level_pool
from georisk.inputs.model import Inputs
from georisk.publish.charts import COLOURS, new_chart, shade
from georisk.publish.drawing import drawing
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import UNCERTAINTY, Publication
from georisk.publish.wording import Units, number
from georisk.risk.criteria import INDIVIDUAL_LIMITS
from georisk.risk.events import WHOLE
from georisk.risk.refinement.estimates import RefinedEstimates
from georisk.risk.refinement.return_periods import depths_reached, fractile_rates
from georisk.risk.risk_maps import MAPPED_FRACTILES
from georisk.risk.uncertainty import Uncertainty
from georisk.study.consequences import SLICE

CONVERGED = 0.05  # the error of a mean, over the mean
_QUANTITIES = ["failure_frequency", "expected_fatalities", "expected_damage"]


def describe_uncertainty(found: Uncertainty) -> dict[str, Any]:
    def rows(name: str, key: str) -> dict[str, Any]:
        table = found.tables[name].set_index(key)
        return {label: row.dropna().to_dict() for label, row in table.iterrows()}

    described = {
        "samples": len(found.by_sample.totals),
        "sources": found.sources,
        **rows("uncertainty", "quantity"),
    }
    return described | {"basins": rows("failure_frequency_bands", "basin")}


def _fractile_depth(
    stages: pd.DataFrame, name: str, in_2d: RefinedEstimates | None, inputs: Inputs
) -> FloatArray:
    """Of the 100-year flood."""
    best, fractile = stages["stage_m"].to_numpy(), stages[f"{name}_m"].to_numpy()
    if in_2d is None:
        return level_pool(fractile, inputs.terrain).depth
    return depths_reached(in_2d.events, [fractile_rates(in_2d.events, 100, best, fractile)])[0]


def add_uncertainty(
    publication: Publication, found: Uncertainty, in_2d: RefinedEstimates | None, inputs: Inputs
) -> None:
    for name, table in found.tables.items():
        publication.add_table(name, table)
    stages = found.tables.get("stage_bands", pd.DataFrame({"return_period": []})).query(
        "return_period == 100"
    )
    for name in MAPPED_FRACTILES:
        group = [UNCERTAINTY, f"Uncertainty: the {int(name[1:])} % fractile"]
        if found.maps:
            publication.add_raster(
                f"uncertainty/individual_risk_{name}.tif", found.maps[name], group, kind="individual_risk"
            )
        if len(stages):
            depth = _fractile_depth(stages, name, in_2d, inputs)
            publication.add_raster(
                f"uncertainty/depth_100_{name}.tif", depth, group, kind="depth", title="100-year depth"
            )
    for limit in INDIVIDUAL_LIMITS if found.maps else ():
        group, title = (
            [UNCERTAINTY, "Uncertainty: over a limit"],
            f"Chance of being over the {limit.name} limit",
        )
        publication.add_raster(
            f"uncertainty/over_{limit.key}.tif", found.maps[limit.key], group, kind="chance", title=title
        )


@drawing
def _draw_shares(shares: pd.DataFrame, units: Units) -> Figure:
    table = shares.pivot(index="source", columns="quantity", values="share_of_uncertainty")
    table = table[[name for name in _QUANTITIES if name in table]]
    table = table.loc[table.max(axis=1).sort_values().index[-12:]]
    figure, (axes,) = new_chart(height=0.6 + 0.42 * len(table))
    for order, name in enumerate(table):
        places = np.arange(len(table)) + 0.26 * ((table.shape[1] - 1) / 2 - order)
        axes.barh(places, 100 * table[name], 0.25, color=COLOURS[order], label=units.heading(name))
    axes.set_yticks(range(len(table)), [name[0].upper() + name[1:] for name in table.index])
    axes.set_xlabel("Share of the uncertainty (%)")
    axes.legend(loc="lower right")
    return figure


@drawing
def _draw_fragility(table: pd.DataFrame) -> Figure:
    figure, (axes,) = new_chart(height=3)
    table = table.sort_values(["p50", "mean"])
    ranks = np.arange(1, len(table) + 1)
    shade(axes, ranks, table)
    axes.plot(ranks, table["p50"], color=COLOURS[0], label="Median")
    axes.set(xlabel="Storms, in order of the median", ylabel="Chance that the system fails")
    axes.margins(x=0)
    axes.legend(loc="upper left")
    return figure


def _convergence(found: Uncertainty) -> str:
    table = found.tables["uncertainty"].query("mean > 0 and quantity != 'max_individual_risk'")
    of_mean, of_tail = (
        (table[f"{name}_error"] / table[name]).fillna(0).to_numpy().max(initial=0) for name in ("mean", "p95")
    )
    verdict = "That is enough." if of_mean <= CONVERGED else "That is rough: raise uncertainty.samples."
    return (
        f"With {len(found.by_sample.totals):,} samples, the means have a standard error of at most "
        f"{100 * of_mean:.1f} %, "
        f"and the 95 % fractiles of at most {100 * of_tail:.1f} %. {verdict}"
        + f" Individual risk and the system's fragility use {SLICE} of them."
        * bool(found.maps)
    )


def uncertainty_findings(found: Uncertainty, units: Units) -> list[str]:
    table, ranges = found.tables["uncertainty"].set_index("quantity"), []
    for name, noun, say in (
        ("expected_fatalities", "deaths", number),
        ("expected_damage", "of damage", units.money),
    ):
        if name in table.index and table.loc[name, "p95"] > table.loc[name, "p05"]:
            ranges.append(f"from {say(table.loc[name, 'p05'])} to {say(table.loc[name, 'p95'])} {noun}")
    return [
        f"Allowing for what is not known, nine samples in ten give {' and '.join(ranges)} a year."
    ] * bool(ranges)


def tell_uncertainty(publication: Publication, found: Uncertainty) -> None:
    tables, units = found.tables, publication.units
    publication.add_section("Uncertainty")
    publication.tell(
        "The study was weighed again under samples of what is not known: "
        f"{', '.join(found.sources) or 'nothing'}. "
        "The bands show these sources and no others. The mean differs from the best estimate where "
        "a result is "
        "not linear in them.",
        _convergence(found),
        tables["uncertainty"]
        .drop(columns=["mean_error", "p95_error"])
        .assign(quantity=lambda t: t["quantity"].map(units.heading)),
    )
    if tables["failure_frequency_bands"]["mean"].any():
        publication.tell("Failures a year, by basin.", tables["failure_frequency_bands"])
    if len(shares := tables["uncertainty_shares"]) and len(shares := shares[shares["basin"] == WHOLE]):
        caption = (
            "Each source's log variance alone, over that of all together. Sources interact, so these need "
            "not add to 100 %."
        )
        publication.add_figure("uncertainty_shares", _draw_shares(shares, units), caption)
    if "system_fragility" in tables:
        figure = _draw_fragility(tables["system_fragility"].query("basin == @WHOLE"))
        publication.add_figure("system_fragility", figure, "The chance of a breach anywhere in each storm.")
        publication.tell("How the storms' breaches come about.", tables["failure_modes"])
    if "stage_bands" in tables:
        publication.tell(
            "Flood levels. A dry subbasin counts as water at its lowest ground.", tables["stage_bands"]
        )
    for path, title in (
        ("over_individual_usace", "Individual risk over 1 in 10,000"),
        ("depth_100_p95", "100-year flood, 95 % fractile"),
    ):
        if entry := publication.rasters.get(f"uncertainty/{path}.tif"):
            publication.add_figure(
                path,
                draw_map(publication, entry, title),
                f"{title}. The other fractiles and limits are on the map.",
            )
