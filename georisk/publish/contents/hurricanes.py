"""The hurricanes: their climate, tracks and surge, and how well the surge was inferred."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.hazard.entries.hurricanes import describe_hurricanes
from georisk.hazard.hurricanes import Hurricanes
from georisk.hazard.wind import MILLIBAR
from georisk.publish import themes
from georisk.publish.hazard_charts import draw_tracks
from georisk.publish.publication import HAZARD, Publication
from georisk.publish.wording import number


def _storm_table(hurricanes: Hurricanes) -> GeoDataFrame:
    """A row for each hurricane, with its track as the geometry."""
    plan = hurricanes.plan
    storms = plan.storms
    ends_from_centre = [storm.centre(np.array(storm.span)) for storm in plan.hurricanes(storms)]
    track_ends = np.array(ends_from_centre) + plan.site.origin
    columns = {
        "storm": storms["storm"],
        "rate": storms["rate"],
        "deficit_mb": storms["deficit"] / MILLIBAR,
        "radius_km": storms["radius"] / 1000,
        "speed_ms": storms["speed"],
        "heading_deg": storms["heading"],
        "offset_km": storms["offset"] / 1000,
        "holland_b": storms["holland_b"],
        "surge_from": hurricanes.sources,
        "highest_level_m": np.fmax.reduce(hurricanes.storms.peaks, axis=1),
        "rain_mm": 1000 * hurricanes.storms.rain.mean(axis=1),
    }
    return GeoDataFrame(columns, geometry=shapely.linestrings(track_ends.real, track_ends.imag))


def _peak_table(hurricanes: Hurricanes) -> pd.DataFrame:
    """The highest level, wave and setup of each hurricane at each reach."""
    plan = hurricanes.plan
    index = pd.MultiIndex.from_product([plan.storms["storm"], plan.shore.names], names=["storm", "reach"])
    peaks = pd.DataFrame(hurricanes.waves.reshape(-1, 2), index, ["wave_height_m", "setup_m"])
    peaks.insert(0, "level_m", hurricanes.storms.peaks[:, plan.shore.rows].ravel())
    return peaks.reset_index()


def _error_table(hurricanes: Hurricanes) -> pd.DataFrame:
    """The leave-one-out errors of each step of inference at each reach."""
    return pd.DataFrame(
        {
            "step": step,
            "reach": reach,
            "runs": len(reach_errors),
            "rms_error_m": np.sqrt(np.mean(reach_errors**2)),
            "worst_error_m": np.abs(reach_errors).max(),
        }
        for step, errors in hurricanes.errors.items()
        for reach, reach_errors in zip(hurricanes.plan.shore.names, errors.T, strict=True)
    )


def _landfall_table(landfalls: pd.DataFrame) -> pd.DataFrame:
    table = landfalls.assign(
        time=landfalls["time"].dt.strftime("%Y-%m-%d %H:%M"), deficit=landfalls["deficit"] / MILLIBAR
    )
    return table.rename(columns={"deficit": "deficit_mb", "speed": "speed_ms", "heading": "heading_deg"})


def add_hurricanes(publication: Publication, hurricanes: Hurricanes) -> None:
    """Adds the hurricanes' tables, and the layer of their tracks."""
    storms = _storm_table(hurricanes)
    publication.add_table("hurricanes", pd.DataFrame(storms).drop(columns="geometry"))
    publication.add_layer("tracks", "Hurricane tracks", storms, themes.TRACKS, [HAZARD])
    publication.add_table("hurricane_peaks", _peak_table(hurricanes))
    publication.add_table("surge_errors", _error_table(hurricanes))
    joint = hurricanes.plan.joint
    if joint and joint.climate.landfalls is not None:
        publication.add_table("landfalls", _landfall_table(joint.climate.landfalls))


def _add_tracks_figure(publication: Publication, hurricanes: Hurricanes, storms: GeoDataFrame) -> None:
    plan = hurricanes.plan
    # Of the storms that share a track, the fastest has the longest line.
    distinct = storms.sort_values("speed_ms").drop_duplicates(["heading_deg", "offset_km"], keep="last")
    tracks = list(distinct.geometry)
    figure = draw_tracks(
        plan.sea, hurricanes.envelope, plan.site.origin, plan.shore.area.centroid, tracks, publication.units
    )
    publication.add_figure("tracks", figure, "The hurricanes' tracks.")


def tell_hurricanes(publication: Publication, hurricanes: Hurricanes) -> None:
    """Writes the report's section on the hurricanes."""
    facts = describe_hurricanes(hurricanes)
    storms = _storm_table(hurricanes)
    models = ", ".join(f"{count:,} from the {model}" for model, count in facts["surge_from"].items())
    publication.add_section("Hurricanes", level=3)
    publication.tell(
        f"{len(storms):,} hurricanes stand for {number(storms['rate'].sum())} a year. Their surges are: "
        f"{models.replace('ADCIRC', 'ADCIRC runs')}."
    )
    if facts["screening_grade"]:
        publication.tell(
            "The surge is screening grade: it comes from a coarse grid, and is checked against no measured "
            "storm. Use it to rank and to compare, not to design."
        )
    error_sentences = [
        f"The {step} misses a run that it has not seen by {publication.units.say(error, 'm')} (root mean "
        "square over the reaches)."
        for step, error in facts["cross_validation_error_m"].items()
        if error is not None
    ]
    publication.tell(error_sentences)
    if "climate" in facts:
        publication.tell(pd.DataFrame([facts["climate"]]))
    _add_tracks_figure(publication, hurricanes, storms)
