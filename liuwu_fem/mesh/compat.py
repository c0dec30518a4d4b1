"""The DOLFINx calls that differ between versions, or that reach below its public interface."""

from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
import basix.ufl
import dolfinx
import ufl


def create_mesh(comm: MPI.Comm, points: np.ndarray, cells: np.ndarray, ranks: np.ndarray) -> Any:
    """Send each of this rank's cells to the rank given for it. Collective."""

    def partitioner(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(ranks.reshape(-1, 1))._cpp_object

    dimension = points.shape[1]
    shape = "triangle" if dimension == 2 else "tetrahedron"
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)))
    return dolfinx.mesh.create_mesh(
        comm, cells, element, points, partitioner if comm.size > 1 else None
    )


def geometry_nodes(mesh: Any) -> np.ndarray:
    """The geometry nodes of each cell."""
    return np.asarray(mesh.geometry.dofmaps[0])


def copy_vector(vector: Any) -> Any:
    """Unlike a new vector, a copy needs no communication."""
    return dolfinx.la.Vector(type(vector._cpp_object)(vector._cpp_object))
