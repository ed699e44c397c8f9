"""Draws the manual's figures as PNG files beside this script.

Run it with `python docs/figures/draw.py`. Each figure comes from georisk's public API, or from the
equations and examples on the page that shows it. All terrain is synthetic.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from georisk.consequences import jonkman_mortality, katrina_mortality
from georisk.terrain import crest_profile, stage_storage

FOLDER = Path(__file__).parent
WIDTH = 8.0  # inches
HOUR = 3600.0  # s

BLUE = "#1f6fb2"
ORANGE = "#c8551b"
GREEN = "#2b7a4b"
GREY = "#666666"
WATER = "#bfdcf2"
EARTH = "#dccfb4"
OUTLINE = "#6b5a3a"

STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 110,
}

Point = tuple[float, float]


def point_at(axes: Axes, text: str, target: Point, place: Point, colour: str = "black") -> None:
    """Writes `text` at `place`, with a thin line to `target`."""
    line = {"arrowstyle": "-", "color": colour, "linewidth": 0.7}
    axes.annotate(text, target, place, ha="center", va="center", color=colour, arrowprops=line)


def mark_height(axes: Axes, text: str, x: float, bottom: float, top: float) -> None:
    """Draws a vertical dimension arrow, with `text` on its left."""
    axes.annotate("", (x, bottom), (x, top), arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    middle = (x, (bottom + top) / 2)
    axes.annotate(text, middle, (-4, 0), textcoords="offset points", ha="right", va="center")


def levee_section() -> Figure:
    """The names of a levee's heights."""
    figure, axes = plt.subplots(figsize=(WIDTH, 2.9))
    distances = [-42, -14, -2.5, 2.5, 16, 48]
    ground = [1.0, 1.0, 4.5, 4.5, 0.0, 0.0]
    axes.fill_between([-42, -2.5], 0.5, 3.3, color=WATER)
    axes.fill_between(distances, -1.2, ground, color=EARTH)
    axes.plot(distances, ground, color=OUTLINE)

    axes.plot([-24, -2.5], [4.5, 4.5], ":", color=GREY)
    mark_height(axes, "Freeboard", -22, 3.3, 4.5)
    mark_height(axes, "Head over the invert", -18, 0, 3.3)
    axes.plot([2.5, 24], [4.5, 4.5], ":", color=GREY)
    mark_height(axes, "Height", 23, 0, 4.5)
    axes.plot([-20, 16], [0, 0], "--", color=ORANGE)
    axes.plot([-7.4, 7], [3.0, 3.0], "--", color=ORANGE)

    axes.text(-41, 3.45, "Outside level", color=BLUE)
    axes.text(0, 2.45, "Invert of a\npartial breach", ha="center", va="center", color=ORANGE)
    axes.text(-2, -0.5, "Invert of a full breach", ha="center", va="center", color=ORANGE)
    axes.text(37, 0.25, "Ground behind\n(the protected side)", ha="center")
    point_at(axes, "Crest", (0, 4.5), (0, 5.3))
    point_at(axes, "Toe", (16, 0), (20, -0.7))
    axes.set(xlim=(-42, 48), ylim=(-1.2, 5.7), title="Schematic, with heights exaggerated")
    axes.axis("off")
    return figure


def crest_from_lidar() -> Figure:
    """What `crest_profile` makes of a synthetic levee with a tree, a gap in the data and a dip."""
    spacing = 5.0
    stations = np.arange(0, 600, spacing)
    offsets = np.arange(-50, 50.5, 0.5)
    true_crest = 4.0 - 0.5 * np.exp(-(((stations - 460) / 18) ** 2))
    side_drop = np.maximum(np.abs(offsets) - 2.5, 0) / 3
    heights = np.maximum(true_crest[:, None] - side_drop, 0)
    heights += np.random.default_rng(0).normal(0, 0.03, heights.shape)
    heights[np.ix_(np.abs(stations - 120) <= 10, np.abs(offsets) < 5)] += 1.2
    heights[np.abs(stations - 290) <= 15] = np.nan
    profile = crest_profile(heights, offsets=offsets, spacing=spacing)

    figure, axes = plt.subplots(figsize=(WIDTH, 2.9))
    axes.plot(stations, heights.max(axis=1), ".", color=GREY, label="Highest point of each cross-section")
    axes.plot(stations, profile["crest"], color=BLUE, label="Crest found by georisk")
    point_at(axes, "A tree is removed", (120, 3.98), (120, 3.6))
    point_at(axes, "A gap in the data is bridged", (290, 3.98), (290, 3.6))
    point_at(axes, "A dip is kept", (470, 3.6), (545, 3.6))
    axes.set(xlabel="Distance along the levee (m)", ylabel="Height (m)", title="A synthetic levee")
    axes.legend(loc="upper right")
    return figure


def sketch_weir(axes: Axes, tailwater: float, title: str) -> None:
    """Water that passes a crest at height 0, from a head of 1 to `tailwater`."""
    distances = np.linspace(-5, 5, 200)
    fall = (1 + np.tanh(1.1 * (distances - 0.3))) / 2
    axes.fill_between(distances, -1, 1 + (tailwater - 1) * fall, color=WATER)
    axes.fill([-2.6, -1, 1, 2.6], [-1, 0, 0, -1], facecolor=EARTH, edgecolor=OUTLINE)
    axes.plot([-5, 5], [0, 0], ":", color=GREY)
    mark_height(axes, "H", -3.6, 0, 1)
    mark_height(axes, "h", 4.2, 0, tailwater)
    axes.text(0, -0.3, "Crest", ha="center")
    axes.set(ylim=(-1, 1.15), title=title)
    axes.axis("off")


def weir_flow() -> Figure:
    """Free and drowned flow, and the share of the free discharge that a drowned weir passes."""
    figure, panels = plt.subplot_mosaic([["free", "curve"], ["drowned", "curve"]], figsize=(WIDTH, 3.3))
    sketch_weir(panels["free"], 0.35, "Free flow (schematic)")
    sketch_weir(panels["drowned"], 0.85, "Drowned flow (schematic)")

    submergence = np.linspace(0, 1, 601)
    drowned = 3 * np.sqrt(3) / 2 * submergence * np.sqrt(1 - submergence)
    axes = panels["curve"]
    axes.plot(submergence, np.where(submergence <= 2 / 3, 1, drowned), color=BLUE)
    axes.axvline(2 / 3, linestyle=":", color=GREY)
    axes.text(1 / 3, 0.3, "Free", ha="center")
    axes.text(0.82, 0.3, "Drowned", ha="center")
    axes.set_xticks([0, 1 / 3, 2 / 3, 1], ["0", "1/3", "2/3", "1"])
    axes.set(xlabel="Tailwater / head, h / H", ylabel="Discharge / free discharge", ylim=(0, 1.08))
    return figure


def breach_growth() -> Figure:
    """The default growth of a breach in a levee 4 m high."""
    hours = [0, 2, 5, 6]
    inverts = [4, 0, 0, 0]
    widths = [10, 10, 100, 100]
    layout = [["opening", "invert"], ["opening", "width"]]
    figure, panels = plt.subplot_mosaic(layout, figsize=(WIDTH, 3.3), width_ratios=[3, 2])

    axes = panels["opening"]
    axes.fill_between([-65, 65], -0.5, 4, color=EARTH)
    axes.fill_between([-50, 50], 0, 4, color="white")
    for hour, colour in [(5, GREY), (3.5, GREEN), (2, BLUE), (1, ORANGE)]:
        edge = np.interp(hour, hours, widths) / 2
        invert = np.interp(hour, hours, inverts)
        axes.plot([-edge, -edge, edge, edge], [4, invert, invert, 4], color=colour)
        axes.text(edge + 1.5, invert + 0.9, f"{hour:g} h", color=colour)
    axes.set(xlabel="Distance along the levee (m)", ylabel="Height (m)", xlim=(-65, 65), ylim=(-0.5, 4.3))
    axes.set_title("The opening, seen from the water")

    panels["invert"].plot(hours, inverts, color=BLUE)
    panels["invert"].set(ylabel="Invert (m)", title="It deepens, and then widens")
    panels["width"].plot(hours, widths, color=BLUE)
    panels["width"].set(xlabel="Hours since the breach opened", ylabel="Width (m)", ylim=(0, 108))
    panels["width"].set_yticks([10, 50, 100])
    return figure


def draw_branch(axes: Axes, label: str, start: Point, end: Point, colour: str = "black") -> None:
    """Draws an elbow from a fork at `start` to `end`, with `label` above its level part."""
    axes.plot([start[0], start[0], end[0]], [start[1], end[1], end[1]], color=GREY, linewidth=1)
    axes.text(start[0] + 0.06, end[1] - 0.12, label, color=colour, va="bottom")


def event_tree() -> Figure:
    """The twelve branches of one subbasin in one storm. Each takes one row, from the top."""
    figure, axes = plt.subplots(figsize=(WIDTH, 4.0))
    outcomes = [("No breach, pumps work", "black"), ("No breach, pumps fail", "black"), ("Breach", ORANGE)]
    draw_branch(axes, "Storm", (0.4, 5.5), (1, 5.5))
    for gates, gates_row in [("Gates closed", 2.5), ("A gate left open", 8.5)]:
        draw_branch(axes, gates, (1, 5.5), (2, gates_row))
        for crest, crest_row in [("Not overtopped", gates_row - 1.5), ("Overtopped", gates_row + 1.5)]:
            draw_branch(axes, crest, (2, gates_row), (3, crest_row))
            for step, (outcome, colour) in enumerate(outcomes, start=-1):
                draw_branch(axes, outcome, (3, crest_row), (4.3, crest_row + step), colour)
    axes.set(ylim=(11.4, -1), title="Schematic: the branches of one subbasin in one storm")
    axes.axis("off")
    return figure


def levee_parts() -> Figure:
    """A plan of three reaches before three subbasins, and how the event tree regroups them."""
    figure, axes = plt.subplots(figsize=(WIDTH, 4.0))
    axes.add_patch(Rectangle((0, 0), 12, 0.7, color=WATER))
    axes.text(6, 0.4, "Outside water", ha="center", va="center", color=BLUE)
    axes.add_patch(Rectangle((0, -2.4), 12, 2.4, color=EARTH))
    for middle, name in [(2, "A"), (6, "B"), (10, "C")]:
        axes.text(middle, -0.8, f"Subbasin {name}", ha="center", va="center")
    axes.plot([0, 10], [0, 0], color=OUTLINE, linewidth=4, solid_capstyle="butt")
    axes.plot([10, 12], [0, 0], color="black", linewidth=4, solid_capstyle="butt")
    axes.plot([4, 4], [0, -2.4], ":", color=OUTLINE)
    axes.plot([8, 8], [0, -2.4], color=OUTLINE, linewidth=4, solid_capstyle="butt")
    axes.text(4.12, -1.9, "Open ground")
    axes.text(8.15, -1.9, "High inner dike")

    rows = [
        ("Reaches", 4.3, [0, 6, 10, 12], ["1: clay levee", "2: clay levee, same curve", "3: wall"]),
        ("Segments", 3.3, [0, 4, 6, 8, 10, 12], ["1 at A", "1 at B", "2 at B", "2 at C", "3 at C"]),
        ("Stretches", 2.3, [0, 10, 12], ["The levee", "The wall"]),
        ("Fronts", 1.3, [0, 8, 10, 12], ["The levee at A and B", "Levee at C", "Wall at C"]),
        ("Compartments", -3.0, [0, 8, 12], ["A and B", "C"]),
    ]
    for title, y, edges, labels in rows:
        axes.text(-0.2, y, title, ha="right", va="center", fontweight="bold")
        for left, right, label in zip(edges[:-1], edges[1:], labels, strict=True):
            corner = (left + 0.04, y - 0.35)
            axes.add_patch(Rectangle(corner, right - left - 0.08, 0.7, facecolor="#f2f2f2", edgecolor=GREY))
            axes.text((left + right) / 2, y, label, ha="center", va="center")
    axes.set(xlim=(-2.3, 12.1), ylim=(-3.5, 4.8), title="Schematic plan")
    axes.axis("off")
    return figure


def length_effect() -> Figure:
    """The fragility curve of the event tree's worked example, taken as that of one section."""
    figure, axes = plt.subplots(figsize=(WIDTH, 3.2))
    levels = np.linspace(0, 4, 401)
    one_section = np.interp(levels, [1, 3], [0, 0.4])
    for sections, label, colour in [
        (10, "10 sections", ORANGE),
        (3, "3 sections", GREEN),
        (1, "1 section", BLUE),
    ]:
        chance = 1 - (1 - one_section) ** sections
        axes.plot(levels, chance, color=colour)
        axes.text(4.05, chance[-1], label, color=colour, va="center")
        at_2_m = np.interp(2, levels, chance)
        axes.plot(2, at_2_m, "o", color=colour)
        axes.text(2.05, at_2_m - 0.06, f"{at_2_m:.2f}", color=colour)
    axes.set(xlabel="Peak water level (m)", ylabel="Chance that the stretch fails", xlim=(0, 4.6))
    axes.set_xticks(range(5))
    axes.set_title("A synthetic fragility curve")
    return figure


def mortality() -> Figure:
    """Both mortality models, in each of their zones."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.4), sharey=True)
    depths = np.linspace(0.1, 6, 591)
    left.plot(depths, katrina_mortality(depths, depth_velocity=5), color=ORANGE)
    left.plot(depths, katrina_mortality(depths), color=BLUE)
    left.text(0.2, 0.065, "Breach zone", color=ORANGE)
    left.text(3.5, 0.013, "Elsewhere", color=BLUE)
    left.set(title='mortality = "katrina"', xlabel="Depth (m)", ylabel="Share of the exposed people who die")

    deep = depths[depths >= 2.1]
    right.plot(depths, jonkman_mortality(depths, depth_velocity=7, velocity=2), color=ORANGE)
    right.plot(deep, jonkman_mortality(deep, rise_rate=1 / HOUR), color=GREEN)
    right.plot(depths, jonkman_mortality(depths), color=BLUE)
    right.text(0.2, 0.62, "Breach zone", color=ORANGE)
    right.text(3.3, 0.1, "Rapidly rising water", color=GREEN)
    right.text(3.5, 0.006, "Elsewhere", color=BLUE)
    right.set(title='mortality = "jonkman"', xlabel="Depth (m)", yscale="log", ylim=(1e-4, 1.5))
    left.set_yticks([1e-4, 1e-3, 1e-2, 1e-1, 1], ["0.01 %", "0.1 %", "1 %", "10 %", "100 %"])
    return figure


def expected_damage() -> Figure:
    """The worked study of return-periods.md, as areas under its loss curve."""
    figure, axes = plt.subplots(figsize=(WIDTH, 3.4))
    chances = np.array([0.1, 0.01, 0.002, 0])
    damages = np.array([250_000, 500_000, 750_000, 750_000])
    fills = [WATER, "#c5e3cf", "#f3cdb8"]
    names = ["10-year to 100-year", "100-year to 500-year", "Beyond the 500-year"]
    for strip, (name, fill) in enumerate(zip(names, fills, strict=True)):
        ends = slice(strip, strip + 2)
        area = damages[ends].mean() * (chances[strip] - chances[strip + 1])
        axes.fill_between(chances[ends], damages[ends], color=fill, label=f"{name}: {area:,.0f} a year")
    axes.legend(loc="upper right")
    axes.plot(chances, damages, color=BLUE)
    for chance, damage in zip(chances[:3], damages[:3], strict=True):
        axes.plot(chance, damage, "o", color=BLUE)
        axes.text(chance + 0.0015, damage + 8_000, f"{1 / chance:.0f}-year", color=BLUE)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="Annual exceedance probability", ylabel="Damage", xlim=(0, 0.112), ylim=(0, 900_000))
    axes.set_title("The synthetic house of the worked study")
    return figure


def subgrid_cell() -> Figure:
    """One coarse cell over a synthetic ditch, and the volume that it holds at each level."""
    dem_cell = 10.0  # m
    section = np.array([1.5, 1.4, 1.2, 0.5, 0.0, 0.3, 1.0, 1.3, 1.4, 1.6])
    ground = np.tile(section, (len(section), 1))
    edges = dem_cell * np.arange(len(section) + 1)
    level = 0.8
    figure, (left, right) = plt.subplots(1, 2, figsize=(WIDTH, 3.1), sharey=True)

    left.fill_between(edges, -0.3, level, color=WATER)
    left.bar(edges[:-1], section + 0.3, dem_cell, bottom=-0.3, align="edge", color=EARTH, edgecolor=OUTLINE)
    left.axhline(section.mean(), linestyle="--", color=ORANGE)
    left.text(45, section.mean() + 0.05, "Mean ground", ha="center", color=ORANGE)
    left.text(45, level - 0.17, "Water", ha="center", color=BLUE)
    left.set(xlabel="Distance (m)", ylabel="Height (m)", xlim=(0, 100), ylim=(-0.3, 2))
    left.set_title("One 100 m cell on a synthetic 10 m DEM")

    table = stage_storage(ground, dem_cell_size=dem_cell)
    flat_volume = edges[-1] ** 2 * (2 - section.mean())
    right.plot(table["volume_m3"], table["stage_m"], color=BLUE, label="With a subgrid table")
    right.plot([0, flat_volume], [section.mean(), 2], "--", color=ORANGE, label="Flat, at the mean ground")
    right.set(xlabel="Volume in the cell (m³)", xlim=(0, flat_volume), title="Its level against its volume")
    right.legend(loc="lower right")
    return figure


FIGURES = {
    "levee-section": levee_section,
    "crest-profile": crest_from_lidar,
    "weir-flow": weir_flow,
    "breach-growth": breach_growth,
    "event-tree": event_tree,
    "levee-parts": levee_parts,
    "length-effect": length_effect,
    "mortality": mortality,
    "expected-damage": expected_damage,
    "subgrid-cell": subgrid_cell,
}


def main() -> None:
    plt.switch_backend("agg")
    plt.rcParams.update(STYLE)
    for name, draw in FIGURES.items():
        figure = draw()
        figure.savefig(FOLDER / f"{name}.png", metadata={"Software": None})
        plt.close(figure)


if __name__ == "__main__":
    main()
