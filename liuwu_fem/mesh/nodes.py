"""The nodes of a P1 space, and how their values move between ranks."""

from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401  (must load before DOLFINx)

# isort: split
from dolfinx import fem, la

from . import compat


class Nodes:
    """An array of values has the owned nodes first, then the ghosts.

    `ids` numbers the nodes as rank 0's whole mesh does, so it is the same on any number of ranks.
    Making one is collective.
    """

    def __init__(self, mesh: Any, ids_of_geometry: np.ndarray) -> None:
        self.comm = mesh.comm
        self.space = fem.functionspace(mesh, ("Lagrange", 1))
        index_map = self.space.dofmap.index_map
        self.owned: int = index_map.size_local
        self.total: int = index_map.size_global
        self.geometry = np.empty(self.owned + index_map.num_ghosts, dtype=np.int32)
        self.geometry[self.space.dofmap.list] = compat.geometry_nodes(mesh)
        self.ids = ids_of_geometry[self.geometry]
        self.points = mesh.geometry.x[self.geometry]
        self._ids_by_rank = self.comm.gather((self.ids, self.owned))
        self._buffer = la.vector(index_map)
        self._buffer.array[self.owned :] = 1
        self._buffer.scatter_reverse(la.InsertMode.add)
        self.shared = self._buffer.array > 0
        self._sent = np.flatnonzero(self.shared[: self.owned])

    def with_ghosts(self, owned_values: np.ndarray) -> np.ndarray:
        """Collective."""
        if self.comm.size == 1:
            return owned_values
        array = self._buffer.array
        array[self._sent] = owned_values[self._sent]
        self._buffer.scatter_forward()
        return np.concatenate([owned_values, array[self.owned :]])

    def gather(self, values: np.ndarray) -> np.ndarray:
        """On rank 0 the values of the whole mesh, elsewhere none. Collective."""
        parts = self.comm.gather(values[: self.owned])
        if parts is None:
            return np.empty(0)
        whole = np.empty(self.total)
        for (ids, owned), part in zip(self._ids_by_rank, parts, strict=True):
            whole[ids[:owned]] = part
        return whole

    def scatter(self, whole: Any) -> np.ndarray:
        """This rank's part, ghosts included, of rank 0's values. Collective."""
        parts = self._ids_by_rank and [whole[ids] for ids, _ in self._ids_by_rank]
        return np.asarray(self.comm.scatter(parts))

    def function(self, values: np.ndarray, name: str) -> Any:
        function = fem.Function(self.space, compat.copy_vector(self._buffer), name=name)
        function.x.array[:] = values
        return function
