"""How the solver's numbers lie in memory.

`state[row, field, column]` holds every field of every cell, inside a ring of closed cells. A face belongs
to the cell east or south of it. Velocities are positive toward the east and the south. Heights are
counted from a datum within the terrain, so float32 serves as well on a plateau as by the sea.
"""

from typing import NamedTuple

import numpy as np

from georisk.core import constants
from georisk.core.arrays import BoolArray, FloatArray, IntArray, Records
from georisk.defenses.breach_growth import GROWTH_FIELDS

GRAVITY = constants.GRAVITY
DRY = 1e-4  # m of water over a face, below which nothing flows
CLOSED = 1e6  # the sill of a face that passes no water
WET = constants.WET
RISE_DEPTH = constants.RISE_DEPTH

DEPTH = 0  # volume over the whole cell's area
PENDING = 1  # depth still to be added: sources, and what float32 could not hold of the last sum
LEVEL = 2
FLOOR = 3  # lowest ground
ROUGHNESS = 4  # g n²
SILL = 5  # lowest ground on the west face; the next field is the north face's
FLOW = 7  # two copies, the last step's and this one's, of: velocity x and y, discharge per metre x and y
VELOCITY, DISCHARGE, FLOW_FIELDS = 0, 2, 4
PEAK_LEVEL = 15
PEAK_SPEED = 16  # squared
PEAK_DISCHARGE = 17  # squared
NEXT_MARK = 18  # the level at which arrival and rise are next looked at
KEPT = 19  # two fields: the share of a face's velocity that friction and choking leave in a step
PLAIN_FIELDS = 21
CATCHMENT = 21  # only with rain: the area that sheds it here, over the cell's area
WET_SHARE = 22  # the rest exist only with subgrid tables
AGILITY = 23  # the share of an acceleration that the cell's faces take, see `continuity`
STORAGE_SCALE = 24  # one over the depth at the end of the cell's table
FACE_SCALE = 25  # two fields: one over the height of the face's table
FACE_DEPTH = 27  # two fields: flow area per metre
FACE_BASE, FACE_WIDTH = 29, 31  # two fields each: near the last look-up, that area is base + width × head
SUBGRID_FIELDS = 33

# Columns of `Mesh.extremes`.
SIGNAL, DEEPEST, FASTEST_FACE = 0, 1, 2
DRAWN = 3  # not 0 if a link or pump took water from the row in this step
REVERSAL = 4  # the largest product of a face's discharges one way in the last step and back in this

# Fields of `Mesh.weather`.
STRESS = 0  # two fields: the wind's stress over the water's density, toward the east and the south
REST_LEVEL = 2  # at which the sea would stand under the air's pressure alone
OPENNESS = 3  # on the open sea's edge, the speed in m/s at which waves leave the cell
PUSH = 4  # two fields: the velocity that the weather adds to a face in this step
WEATHER_FIELDS = 6

UNLIMITED = -1  # the row of a link's outer end, where that is water outside the model
WEIR, GAP, EDGE = 0, 1, 2
NEVER = 1e30  # the start of a breach that waits for the water to reach its trigger

# A flow that does not follow the faces. Positive is from the outer cell, or the outside, to the inner.
LINK = np.dtype(
    [
        *[(name, "i4") for name in ("outer_row", "outer_column", "row", "column")],
        ("kind", "i4"),
        ("series", "i4"),  # of the outside level
        ("account", "i4"),  # where its flow is booked, or -1
        ("opening", "i4"),  # the opening that may take its length, or -1
        ("first", "f8"),  # its stretch, in metres from the middle of that opening
        ("last", "f8"),
        ("length", "f8"),
        ("crest", "f8"),
        ("efficiency", "f8"),  # weir coefficient over the ideal one
        ("crowding", "f8"),  # length of all the links on its busier cell
        ("east", "f8"),  # unit vector into the inner cell
        ("south", "f8"),
        ("velocity", "f8"),
    ]
)
OPENING = np.dtype(
    [
        *[(name, "f8") for name in ("start", "crest", "invert", "width")],
        ("trigger", "f8"),  # the level on either side at which it starts, if it has not yet
        *GROWTH_FIELDS,
    ]
)
# An inflow or, with a negative share, a pump.
SOURCE = np.dtype(
    [
        *[(name, "i4") for name in ("row", "column", "series", "account")],
        ("feed", "i8"),  # the series of a level above which it cannot lift the water, or -1
        ("share", "f8"),
        ("lowest", "f8"),  # the level down to which a pump draws
        ("width", "f8"),  # of the stretch of edge that the whole inflow crosses, or 0 if it wells up
        ("east", "f8"),
        ("south", "f8"),
    ]
)
ACCOUNT = np.dtype([(name, "f8") for name in ("discharge", "entered", "left")])
CLOCK = np.dtype(
    [
        *[
            (name, "f8")
            for name in ("time", "step", "refreshed_step", "signal", "deepest", "rained", "first_swing")
        ],
        *[(name, "i8") for name in ("steps", "updates", "flips", "row", "column", "axis")],
    ]
)


class Mesh(NamedTuple):
    """What the sweep over the cells reads and writes."""

    state: FloatArray
    storage: FloatArray  # [row, column, knot]: level; empty without subgrid tables
    west_faces: FloatArray  # [row, column, 2 * knot]: flow depth and friction depth in turn
    north_faces: FloatArray
    awake: BoolArray  # [row, block of 16 cells]: water is in it or beside it
    restless: BoolArray  # [row, block]: a level in it moved fast in the last step
    wetted: IntArray  # [row, block]: a bit for each cell that has held water
    spans: IntArray  # [row]: first awake block, one past the last, and their number
    extremes: FloatArray  # [row, column]
    members: IntArray  # [row * columns + column]: where the cell's DEM cells start in the arrays below
    ground: FloatArray
    threshold: FloatArray  # the level at which water reaches the DEM cell
    arrival: FloatArray
    rise_rate: FloatArray
    risen: BoolArray
    weather: FloatArray  # [row, field, column], laid out as the state is; empty but for a surge


class Forcing(NamedTuple):
    """Everything that adds, takes or carries water apart from the faces."""

    links: Records
    openings: Records
    sources: Records
    accounts: Records
    knots: FloatArray  # every series end to end, as rows of time, value and integral
    starts: IntArray  # where each series begins in `knots`
    now: FloatArray  # [series]: value, and integral over the step
    rain: int  # its series, or -1
    coriolis: float  # 1/s


class Step(NamedTuple):
    """The constants of one time step."""

    time: float  # at its end
    seconds: float
    ratio: float  # seconds over the cell size
    rain: float  # m
    deepest: float  # the depth that the step was sized for
    old: int  # first field of each copy of the flow
    new: int
    discharge: int  # field of this step's discharge
    refresh: bool  # whether calm blocks too have their resistance computed and their peaks noted
    advect: bool
    subgrid: bool
