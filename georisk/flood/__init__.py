"""Floods: from the 2D solver, from a level pool, or from another model."""

from georisk.flood.flood import Flood
from georisk.flood.simulate import simulate_flood

__all__ = ["Flood", "simulate_flood"]
