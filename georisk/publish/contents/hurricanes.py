"""The hurricanes: their climate, tracks and surge, and how well the surge was inferred."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from georisk.hazard.climate import WEAKEST
from georisk.hazard.hurricanes import Hurricanes
from georisk.hazard.joint_probability import JointProbability
from georisk.publish import themes
from georisk.publish.hazard_charts import draw_tracks
from georisk.publish.publication import HAZARD, Publication
from georisk.publish.wording import number


def _storm_table(hurricanes: Hurricanes) -> GeoDataFrame:
    plan, storms = hurricanes.plan, hurricanes.plan.storms
    ends = (
        np.array([storm.centre(np.array(storm.span)) for storm in plan.hurricanes(storms)]) + plan.site.origin
    )
    columns = {
        "storm": storms["storm"],
        "rate": storms["rate"],
        "deficit_mb": storms["deficit"] / 100,
        "radius_km": storms["radius"] / 1000,
        "speed_ms": storms["speed"],
        "heading_deg": storms["heading"],
        "offset_km": storms["offset"] / 1000,
        "holland_b": storms["holland_b"],
        "surge_from": hurricanes.sources,
        "highest_level_m": np.fmax.reduce(hurricanes.storms.peaks, axis=1),
        "rain_mm": 1000 * hurricanes.storms.rain.mean(axis=1),
    }
    return GeoDataFrame(columns, geometry=shapely.linestrings(ends.real, ends.imag))


def _errors(hurricanes: Hurricanes) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "step": step,
            "reach": reach,
            "runs": len(own),
            "rms_error_m": np.sqrt(np.mean(own**2)),
            "worst_error_m": np.abs(own).max(),
        }
        for step, errors in hurricanes.errors.items()
        for reach, own in zip(hurricanes.plan.shore.names, errors.T, strict=True)
    )


def _climate(joint: JointProbability) -> dict[str, float]:
    """Of the hurricanes at landfall, so the deficit's moments are those above the weakest that counts."""
    climate = joint.climate
    deficits = climate.stronger * climate.deficit.isf(
        climate.deficit.sf(WEAKEST) * (np.arange(20_000) + 0.5) / 20_000
    )
    return {
        "landfall_rate": climate.rate * 100e3,
        "regional_rate": joint.regional_rate,
        "mean_deficit_mb": deficits.mean() / 100,
        "deficit_deviation_mb": deficits.std() / 100,
        "mean_speed_ms": climate.speed.mean(),
        "speed_deviation_ms": climate.speed.std(),
        "mean_heading_deg": climate.heading.mean(),
        "heading_deviation_deg": climate.heading.std(),
    }


def describe_hurricanes(hurricanes: Hurricanes) -> dict[str, Any]:
    errors = {step: float(np.sqrt(np.mean(own**2))) for step, own in hurricanes.errors.items()}
    return {
        "surge_from": {
            source: hurricanes.sources.count(source) for source in dict.fromkeys(hurricanes.sources)
        },
        "screening_grade": not (hurricanes.plan.coarse or hurricanes.plan.fine),
        "cross_validation_error_m": {
            step: error if np.isfinite(error) else None for step, error in errors.items()
        },
        **({"climate": _climate(hurricanes.plan.joint)} if hurricanes.plan.joint else {}),
    }


def add_hurricanes(publication: Publication, hurricanes: Hurricanes) -> None:
    plan, storms = hurricanes.plan, _storm_table(hurricanes)
    publication.add_table("hurricanes", pd.DataFrame(storms).drop(columns="geometry"))
    publication.add_layer("tracks", "Hurricane tracks", storms, themes.TRACKS, [HAZARD])
    index = pd.MultiIndex.from_product([storms["storm"], plan.shore.names], names=["storm", "reach"])
    peaks = pd.DataFrame(hurricanes.waves.reshape(-1, 2), index, ["wave_height_m", "setup_m"])
    peaks.insert(0, "level_m", hurricanes.storms.peaks[:, plan.shore.rows].ravel())
    publication.add_table("hurricane_peaks", peaks.reset_index())
    publication.add_table("surge_errors", _errors(hurricanes))
    if plan.joint and (found := plan.joint.climate.landfalls) is not None:
        table = found.assign(time=found["time"].dt.strftime("%Y-%m-%d %H:%M"), deficit=found["deficit"] / 100)
        names = {"deficit": "deficit_mb", "speed": "speed_ms", "heading": "heading_deg"}
        publication.add_table("landfalls", table.rename(columns=names))


def tell_hurricanes(publication: Publication, hurricanes: Hurricanes) -> None:
    facts, say, storms = describe_hurricanes(hurricanes), publication.units.say, _storm_table(hurricanes)
    sources = ", ".join(f"{count:,} from the {source}" for source, count in facts["surge_from"].items())
    publication.add_section("Hurricanes", level=3)
    publication.tell(
        f"{len(storms):,} hurricanes stand for {number(storms['rate'].sum())} a year. Their surges are: "
        f"{sources.replace('ADCIRC', 'ADCIRC runs')}.",
        "The surge is screening grade: it comes from a coarse grid, and is checked against no "
        "measured storm. "
        "Use it to rank and to compare, not to design." * facts["screening_grade"],
        [
            f"The {step} misses a run that it has not seen by {say(error, 'm')} (root mean square over "
            "the reaches)."
            for step, error in facts["cross_validation_error_m"].items()
            if error is not None
        ],
        pd.DataFrame([facts["climate"]] if "climate" in facts else []),
    )
    tracks = list(
        storms.sort_values("speed_ms").drop_duplicates(["heading_deg", "offset_km"], keep="last").geometry
    )
    plan = hurricanes.plan
    figure = draw_tracks(
        plan.sea, hurricanes.envelope, plan.site.origin, plan.shore.area.centroid, tracks, publication.units
    )
    publication.add_figure("tracks", figure, "The hurricanes' tracks.")
