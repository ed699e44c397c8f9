"""Gauge records of the U.S. Geological Survey (USGS), from its Water Data API and from its old services."""

from georisk.formats.gauges.usgs.formats import is_usgs
from georisk.formats.gauges.usgs.levels import read_usgs_record
from georisk.formats.gauges.usgs.peak_flows import read_usgs_peak_flows

__all__ = ["is_usgs", "read_usgs_peak_flows", "read_usgs_record"]
