"""Gauge records of water level and of peak discharge."""
