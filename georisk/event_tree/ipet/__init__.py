"""IPET's (2006) routing: a storm's volumes are summed, and then come to rest as level pools.

`inflow` integrates the volumes once for each draw. For each state, `stages` gathers those that come in, and
`interflow` spills them over the sills.
"""
