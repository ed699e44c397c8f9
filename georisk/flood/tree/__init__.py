"""The storm event tree: level-pool floods of the whole system. docs/event-tree.md gives the method."""
