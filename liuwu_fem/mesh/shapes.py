"""The built-in shapes."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from .data import Group, MeshData

_SIDES = {
    2: (("left", "right"), ("bottom", "top")),
    3: (("left", "right"), ("front", "back"), ("bottom", "top")),
}


def grid(size: Sequence[float], counts: Sequence[int]) -> MeshData:
    """A rectangle or box. Each cell's diagonal points at the centre, which keeps the symmetries."""
    dimension, shape = len(counts), np.add(counts, 1)
    indices = np.indices(tuple(shape), dtype=np.int32).reshape(dimension, -1, order="F").T
    strides = np.cumprod([1, *shape[:-1]], dtype=np.int32)

    corners = indices[(indices < counts).all(axis=1)]
    mirrored = corners >= shape // 2
    start = (corners + mirrored) @ strides
    moves = np.where(mirrored, -strides, strides)
    # A simplex for each order of walking along the axes, from the outer corner to the inner.
    paths = [
        np.column_stack([start, moves[:, list(axes)]]).cumsum(axis=1, dtype=np.int32)
        for axes in permutations(range(dimension))
    ]
    cells = np.stack(paths, axis=1).reshape(-1, dimension + 1)

    groups: list[Group] = []
    for axis, names in enumerate(_SIDES[dimension]):
        for name, plane in zip(names, (0, counts[axis]), strict=True):
            on_side = indices[:, axis] == plane
            touching = cells[on_side[cells].any(axis=1)]
            facets = touching[:, list(combinations(range(dimension + 1), dimension))]
            members = facets[on_side[facets].all(axis=2)]
            groups.append(Group(name, len(groups) + 1, dimension - 1, members))
    return MeshData.oriented(np.ascontiguousarray(indices / counts * size), cells, tuple(groups))


def round_geometry(shape: str, radius: float, h: float) -> str:
    """A disc or a ball as a gmsh program."""
    body, cells, facets = {
        "disc": ("Disk", "Surface", "Curve"),
        "ball": ("Sphere", "Volume", "Surface"),
    }[shape]
    # Meshed at radius 1 and then scaled, because OpenCASCADE's tolerance is absolute.
    return f"""SetFactory("OpenCASCADE");
{body}(1) = {{0, 0, 0, 1}};
Physical {cells}("bulk", 2) = {{1}};
Physical {facets}("wall", 1) = {{1}};
Mesh.MeshSizeMin = {h / radius!r};
Mesh.MeshSizeMax = {h / radius!r};
Mesh.ScalingFactor = {radius!r};
"""
