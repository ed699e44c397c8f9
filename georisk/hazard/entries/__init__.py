"""One module for each kind of source of hazard. `entry.py` says what such a module must give."""
