"""The 2D shallow-water solver. docs/methods.md describes the method.

Start with `problem`, which says what the solver is asked, and `driver`, which runs it. The driver has two
callers: `solve` for a flood and `surge` for a storm surge.

    set-up          mesh, start, forcing, links, merging
    one time step   stepping, which calls exchange, weather, momentum, continuity and stability
    their parts     resistance, tables, peaks, blocks
    memory          layout, lanes, faces
    a flood's run   records, aftermath, lasting, ponding, mapping, flood
"""
