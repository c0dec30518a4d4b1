"""The domain Ω, its wall Γ as a submesh, and the trace map between them."""

from typing import Any

import numpy as np

from .data import MeshData, pieces, rows_in
from .distribution import facet_nodes
from .nodes import Nodes
from .wall import WallData

# isort: split
import dolfinx


class Surface:
    """The wall. `trace` is the bulk node of each wall node, which may have another owner."""

    TAG = 1

    def __init__(self, mesh: Any, ids: np.ndarray, bulk: Nodes, data: WallData) -> None:
        self.data = data
        facet_dimension = mesh.topology.dim - 1
        mesh.topology.create_connectivity(facet_dimension, mesh.topology.dim)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        facets = facets[rows_in(ids[facet_nodes(mesh, facets)], data.nodes[data.cells])]
        self.tags = dolfinx.mesh.meshtags(mesh, facet_dimension, facets, self.TAG)
        self.mesh, self.facet_map, _, parents = dolfinx.mesh.create_submesh(
            mesh, facet_dimension, facets
        )
        self.nodes = Nodes(self.mesh, np.searchsorted(data.nodes, ids[parents]))

        node_of_geometry = np.empty(len(ids), dtype=np.intp)
        node_of_geometry[bulk.geometry] = np.arange(len(bulk.geometry))
        self.trace = node_of_geometry[np.asarray(parents)[self.nodes.geometry]]


class Domain:
    """`data` is the whole mesh on rank 0, and None elsewhere. Making one is collective."""

    def __init__(
        self, comm: Any, mesh: Any, ids: np.ndarray, data: MeshData | None, wall: WallData | None
    ) -> None:
        self.comm, self.mesh, self.data = comm, mesh, data
        self.dimension: int = mesh.topology.dim
        self.nodes = Nodes(mesh, ids)
        self.surface = Surface(mesh, ids, self.nodes, wall) if wall else None

        self.bulk_piece = self.nodes.scatter(data and pieces(data.cells, len(data.points)))
        # The piece of the wall that each bulk node is on, or -1.
        self.wall_piece = np.full(len(self.nodes.ids), -1)
        if wall:
            on_wall = np.isin(self.nodes.ids, wall.nodes)
            wall_ids = np.searchsorted(wall.nodes, self.nodes.ids[on_wall])
            self.wall_piece[on_wall] = pieces(wall.cells, len(wall.nodes))[wall_ids]
        self.wall_nodes = np.flatnonzero(self.wall_piece[: self.nodes.owned] >= 0)

    def bounding_box(self) -> np.ndarray:
        """The least and the greatest of each coordinate. Collective."""
        data = self.data
        return np.asarray(self.comm.bcast(data and [data.points.min(0), data.points.max(0)]))
