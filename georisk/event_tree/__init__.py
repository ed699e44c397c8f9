"""The storm event tree: the states of the levee system, and the floods that they let in.

docs/event-tree.md gives the method.
"""
