"""Warn about meshes that run, but not as their maker meant."""

from math import factorial

import numpy as np

from ..errors import warn
from .cleaning import format_point
from .data import MeshData, signed_volumes

_COINCIDENT = 1e-6
_COARSEST = 1.5


def warn_of_unmerged_nodes(mesh: MeshData, name: str) -> None:
    from scipy.spatial import KDTree

    ends = mesh.points[mesh.boundary[:, :2]]
    reach = _COINCIDENT * np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    points = mesh.points[np.unique(mesh.boundary)]
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    if len(pairs):
        warn(
            f"{name} has {len(pairs)} pair(s) of coincident nodes that were never merged, one at "
            f"{format_point(points[pairs[0, 0]])}. They make a false wall that nothing crosses. "
            "In gmsh, join the parts with Coherence or BooleanFragments"
        )


def warn_if_coarse(mesh: MeshData, interface_length: float, source: str) -> None:
    """An interface is about four times `interface_length` wide."""
    volumes = np.sort(signed_volumes(mesh.points, mesh.cells))
    filled = np.cumsum(volumes)
    typical = volumes[np.searchsorted(filled, filled[-1] / 2)]
    h = (factorial(mesh.dimension) * typical) ** (1 / mesh.dimension)
    if h > _COARSEST * interface_length:
        warn(
            f"{source}: the mesh is too coarse for bulk.epsilon: cells of size {h:.3g} leave "
            f"{4 * interface_length / h:.2g} across an interface, which may stick to the mesh. "
            f"Refine to {interface_length:.2g} or less, or raise epsilon"
        )
