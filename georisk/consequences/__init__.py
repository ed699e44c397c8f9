"""What a flood does to the people and the property in it.

Terms
    mortality   The share of the people exposed to a flood who die in it.
    exposure    All the property that a flood can damage.
    item        One row of the exposure: a building's structure, its contents, or one cell of land or line.
    stage       The water level in a subbasin, in m above the datum.
    level pool  A flood whose water has one stage in each subbasin, and no speed.
    outcome     The extent, deaths and damage of one mapped flood.

The modules, in the order in which they act
    mortality   Mortality as a function of depth, velocity and rise rate.
    damage      The damage to each item, in a mapped flood or against the stage of a level pool.
    outcome     Applies those two to a mapped flood, cell by cell.
    pools       Applies them to the event tree's many level pools, through curves against stage.
    assets      The damage to a line beside a river that spills, for which there is no map.
"""

from georisk.consequences.mortality import jonkman_mortality, katrina_mortality

__all__ = ["jonkman_mortality", "katrina_mortality"]
