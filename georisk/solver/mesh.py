"""Lays the terrain, its walls and the starting water out for the kernels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray, IntArray, kernel
from georisk.core.grid import FACE_SIDES, bounding_slices
from georisk.core.series import Series
from georisk.defenses.walls import WallFaces, wall_faces
from georisk.solver import layout
from georisk.solver.lanes import WIDTH
from georisk.solver.layout import Mesh
from georisk.solver.problem import Problem
from georisk.terrain import subgrid
from georisk.terrain.compartments import assign_cells


@dataclass(frozen=True)
class Placement:
    """How the DEM's cells lie in the mesh."""

    window: tuple[slice, slice]  # the part of the DEM that the study area spans
    datum: float
    cell_size: float
    ratio: float  # solver cell size over the DEM's
    columns: int  # of the state, with its ring and padding
    owner: IntArray  # over the window: row * columns + column of the state, or -1
    threshold: FloatArray  # over the window, from the datum
    order: IntArray  # flat window indices of the DEM cells, as the mesh lists them
    walls: WallFaces
    shortcuts: subgrid.Contacts | None
    roofs: BoolArray | None  # over the window: the obstacles
    beside_roofs: tuple[IntArray, IntArray]  # for each of their cells, the nearest that water can enter

    def find(self, rows: IntArray, columns: IntArray) -> tuple[IntArray, FloatArray]:
        """The owner and threshold of DEM cells. The owner is -1 where water cannot stand."""
        rows, columns = rows - self.window[0].start, columns - self.window[1].start
        held = (rows >= 0) & (rows < self.owner.shape[0]) & (columns >= 0) & (columns < self.owner.shape[1])
        at = np.where(held, rows, 0), np.where(held, columns, 0)
        return np.where(held, self.owner[at], -1), self.threshold[at]


def _nearest_open(open_cells: BoolArray, obstacles: BoolArray) -> tuple[IntArray, IntArray]:
    """For each obstacle cell, the row and column of the nearest cell that water can enter."""
    rows, columns = ndimage.distance_transform_edt(~open_cells, return_distances=False, return_indices=True)
    return rows[obstacles], columns[obstacles]


def _new_state(rows: int, columns: int, fields: int) -> FloatArray:
    """Zeros, with every block of lanes on one cache line."""
    # An odd number of blocks keeps the fields of a row from competing for the same cache sets.
    shape = (rows + 2, fields, (-(-(columns + 2) // WIDTH) | 1) * WIDTH)
    memory = np.zeros(int(np.prod(shape)) + WIDTH, np.float32)
    skip = -memory.ctypes.data % (4 * WIDTH) // 4
    state = memory[skip : skip + int(np.prod(shape))].reshape(shape)
    state[:, layout.SILL : layout.SILL + 2] = layout.CLOSED
    return state


def _group(owner: IntArray, cells: int) -> tuple[IntArray, IntArray]:
    """DEM cells in the order of their owners, and where each owner's begin."""
    flat = owner.ravel()
    order = np.flatnonzero(flat >= 0).astype(np.int32)
    starts = np.zeros(cells + 1, np.int32)
    np.cumsum(np.bincount(flat[order], minlength=cells), out=starts[1:])
    return order[np.argsort(flat[order], kind="stable")], starts


@kernel
def _fill_roughness(state: FloatArray, members: IntArray, order: IntArray, manning: FloatArray) -> None:
    for cell in range(len(members) - 1):
        row, column = divmod(cell, state.shape[2])
        for k in range(members[cell], members[cell + 1]):
            squared = manning[divmod(order[k], manning.shape[1])] ** 2
            state[row, layout.ROUGHNESS, column] += (
                layout.GRAVITY * squared / (members[cell + 1] - members[cell])
            )


def _fill_plain(state: FloatArray, ground: FloatArray, walls: FloatArray) -> None:
    rows, columns = ground.shape
    inner = state[1 : rows + 1, :, 1 : columns + 1]
    inner[:, layout.FLOOR] = np.nan_to_num(ground)
    for axis, (ahead, behind) in enumerate(FACE_SIDES):
        sill = np.maximum(ground[ahead], ground[behind])
        sill[np.isnan(sill) | ~np.isnan(walls[axis][ahead])] = layout.CLOSED
        inner[:, layout.SILL + axis][ahead] = sill


def _fill_faces(
    state: FloatArray, contacts: subgrid.Contacts, starts: list[IntArray], ratio: float
) -> tuple[list[FloatArray], subgrid.Contacts]:
    shape = state.shape[0], state.shape[2]
    tables, sills = [], []
    for axis, stride in enumerate((1, shape[1])):
        found = contacts.take(contacts.b - contacts.a == stride)
        found = found.take(np.lexsort((found.height, found.b)))
        widths = np.ones(shape[axis], np.int64)
        widths[1 : len(starts[axis])] = np.diff(starts[axis])
        sill, span, table = subgrid.face_tables(
            np.searchsorted(found.b, np.arange(shape[0] * shape[1] + 1)),
            found.height,
            found.manning,
            np.broadcast_to(widths if axis else widths[:, None], shape).ravel(),
            1 / ratio,
        )
        state[:, layout.SILL + axis] = np.minimum(sill, layout.CLOSED).reshape(shape)
        state[:, layout.FACE_SCALE + axis] = 1 / span.reshape(shape)
        tables.append(table.reshape(*shape, -1))
        sills.append(sill.reshape(shape))
    return tables, subgrid.find_shortcuts(contacts, np.array(sills))


def build_mesh(problem: Problem, cell_size: float) -> tuple[Mesh, Placement]:
    """A dry mesh. If `cell_size` is coarser than the DEM, its cells and faces get subgrid tables."""
    window = bounding_slices(~np.isnan(problem.ground))
    datum = float(np.nanmin(problem.ground[window]))
    ground = (problem.ground[window] - datum).astype(np.float32)
    roofs = None if problem.obstacles is None else problem.obstacles[window] & ~np.isnan(ground)
    if roofs is not None:
        ground[roofs] = np.nan
    manning = np.broadcast_to(np.asarray(problem.manning, np.float32), problem.grid.shape)[window]
    faces = wall_faces(problem.walls, problem.grid)
    walls = faces.as_grids(window) - np.float32(datum)

    ratio = float(cell_size / problem.grid.cell_size)
    coarse = ratio > 1
    homes = [((np.arange(n) + 0.5) / ratio).astype(np.int64) for n in ground.shape]
    starts: list[IntArray] = [np.searchsorted(home, np.arange(home[-1] + 2)) for home in homes]
    rows, columns = len(starts[0]) - 1, len(starts[1]) - 1
    state = _new_state(
        rows, columns, layout.SUBGRID_FIELDS if coarse else layout.PLAIN_FIELDS + bool(problem.rain)
    )
    shape = state.shape[0], state.shape[2]
    if coarse:
        owner, threshold = assign_cells(ground, walls, *starts)
    else:
        owner, threshold = np.arange(ground.size, dtype=np.int32).reshape(ground.shape), ground
        owner[np.isnan(ground)] = -1
    owner = np.where(owner < 0, -1, (owner // columns + 1) * shape[1] + owner % columns + 1).astype(np.int32)
    order, members = _group(owner, shape[0] * shape[1])
    listed_ground = ground.ravel()[order]
    listed_threshold = threshold.ravel()[order] if coarse else listed_ground

    storage = west = north = np.zeros((0, 0, 0), np.float32)
    shortcuts = None
    if coarse:
        floor, top, table = subgrid.storage_tables(members, listed_ground, listed_threshold, ratio**-2)
        storage = table.reshape(*shape, -1)
        state[:, layout.FLOOR], state[:, layout.STORAGE_SCALE] = floor.reshape(shape), 1 / top.reshape(shape)
        state[:, layout.WET_SHARE] = (top / subgrid.SEGMENTS**2 / np.maximum(table[:, 1], 1e-6)).reshape(
            shape
        )
        state[:, layout.AGILITY] = 1
        contacts = subgrid.find_contacts(owner, threshold, manning, walls)
        (west, north), shortcuts = _fill_faces(state, contacts, starts, ratio)
    else:
        _fill_plain(state, ground, walls)
    del walls

    _fill_roughness(state, members, order, manning)
    beside_roofs = (np.zeros(0, int),) * 2 if roofs is None else _nearest_open(owner >= 0, roofs)
    if problem.rain is not None:
        gutters = owner[beside_roofs]
        state[:, layout.CATCHMENT] = np.diff(members).reshape(shape) / np.float32(ratio**2)
        np.add.at(state[:, layout.CATCHMENT], np.divmod(gutters, shape[1]), ratio**-2)
    for field in (layout.LEVEL, layout.PEAK_LEVEL):
        state[:, field] = state[:, layout.FLOOR]
    state[:, layout.NEXT_MARK] = state[:, layout.FLOOR] + layout.WET

    blocks = shape[0], shape[1] // WIDTH
    mesh = Mesh(
        state=state,
        storage=storage,
        west_faces=west,
        north_faces=north,
        awake=np.zeros(blocks, bool),
        restless=np.zeros(blocks, bool),
        wetted=np.zeros(blocks, np.int64),
        spans=np.tile([blocks[1], 0, 0], (shape[0], 1)),
        extremes=np.zeros((shape[0], layout.REVERSAL + 1), np.float32),
        members=members,
        ground=listed_ground,
        threshold=listed_threshold,
        arrival=np.full(len(order), np.nan, np.float32),
        rise_rate=np.zeros(len(order), np.float32),
        risen=np.zeros(len(order), bool),
        weather=np.zeros((0, 0, 0), np.float32),
    )
    return mesh, Placement(
        window,
        datum,
        cell_size,
        ratio,
        shape[1],
        owner,
        threshold,
        order,
        faces,
        shortcuts,
        roofs,
        beside_roofs,
    )


@dataclass(frozen=True)
class DryMesh:
    """A mesh that is built once, for many floods of the same ground and walls."""

    mesh: Mesh
    placement: Placement

    @classmethod
    def of(cls, problem: Problem, cell_size: float, has_rain: bool) -> "DryMesh":
        return cls(*build_mesh(replace(problem, rain=Series.constant(0) if has_rain else None), cell_size))

    def copy(self, rain_shares: FloatArray | None) -> Mesh:
        """The tables are shared, and all that a run changes is its own."""
        mesh, placement = self.mesh, self.placement
        rows, fields, columns = mesh.state.shape
        state = _new_state(rows - 2, columns - 2, fields)
        state[...] = mesh.state
        if rain_shares is not None:
            owners = placement.owner.copy()
            if placement.roofs is not None:
                owners[placement.roofs] = owners[placement.beside_roofs]
            shares = np.bincount(
                owners[owners >= 0], rain_shares[placement.window][owners >= 0], rows * columns
            )
            state[:, layout.CATCHMENT] = shares.reshape(rows, columns) / placement.ratio**2
        changing = "awake", "restless", "wetted", "spans", "extremes", "arrival", "rise_rate", "risen"
        return mesh._replace(state=state, **{name: getattr(mesh, name).copy() for name in changing})
