"""Timed routing: the pools' volumes are stepped through the storm, with every crest and gap a weir.

`timeline` puts the storm's hydrographs on shared times. For each state and cluster, `layout` fills the
records of `network`, and `routing` then runs the clock. `step_control` chooses each step's length, `stepping`
solves the step with the `flows` of the links, and `history` notes the peaks and the rise.
"""
