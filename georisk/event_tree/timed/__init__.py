"""Timed routing: the subbasins' volumes are stepped through the storm, with every crest and gap a weir."""
