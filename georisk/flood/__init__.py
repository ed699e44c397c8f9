"""Floods: from the 2D solver, from a level pool, or from another model."""

from georisk.flood.simulate import simulate_flood
from georisk.solver.flood import Flood

__all__ = ["Flood", "simulate_flood"]
