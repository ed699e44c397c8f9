"""What the ground does: where it holds water and where it lets it pass."""

from georisk.terrain.crests import crest_profile
from georisk.terrain.storage import stage_storage

__all__ = ["crest_profile", "stage_storage"]
