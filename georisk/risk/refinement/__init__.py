"""Refines the event tree's floods in 2D: a few of its states are run there, and stand for all the others."""
