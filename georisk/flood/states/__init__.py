"""Turns a state of the event tree into a flood in 2D."""
