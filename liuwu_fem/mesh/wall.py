"""Find the wall: the whole boundary, or the groups that a case names."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import nearest
from .cleaning import MeshError
from .data import Group, MeshData, rows_in

_MAX_LISTED = 30


@dataclass(frozen=True)
class WallData:
    """`nodes` are the mesh's nodes on the wall, and `cells` count in `nodes`."""

    nodes: np.ndarray
    cells: np.ndarray


def find_wall(mesh: MeshData, on: Sequence[str | int] | None) -> WallData:
    facets = mesh.boundary
    if on is not None:
        facets = facets[np.any([_on_group(mesh, label) for label in on], axis=0)]
    nodes = np.unique(facets)
    return WallData(nodes, np.searchsorted(nodes, facets).astype(np.int32))


def _on_group(mesh: MeshData, label: str | int) -> np.ndarray:
    """Which boundary facets a group holds."""
    groups = _matching(mesh.groups, label)
    if facets := [group.members for group in groups if group.dimension == mesh.dimension - 1]:
        members = np.concatenate(facets)
        if (members < 0).any() or not rows_in(members, mesh.boundary).all():
            raise MeshError(
                f"the group {label!r} lies inside the domain or away from it, wholly or in part; "
                "a wall must be on the boundary"
            )
        return rows_in(mesh.boundary, members)
    if nodes := [group.members for group in groups if group.dimension == 0]:
        covered = np.isin(mesh.boundary, np.concatenate(nodes)).all(axis=1)
        if covered.any():
            return np.asarray(covered)
    usable = [group for group in mesh.groups if len(group.members)]
    kind = "Physical Curve" if mesh.dimension == 2 else "Physical Surface"
    if groups:
        fault = f"the group {label!r} is of dimension {groups[0].dimension}, so it lies inside "
        fault += "the domain or covers no boundary"
    else:
        close = nearest(str(label), [group.name for group in usable], cutoff=0.6)
        fault = f"the mesh has no group {label!r}" + (f" (nearest: {close!r})" if close else "")
    if not usable:
        raise MeshError(
            f"{fault}. It has no boundary groups: add a {kind} (format 2.2 loses them with "
            "SaveAll), or remove surface.on to use the whole boundary"
        )
    listed = list(dict.fromkeys(map(str, usable)))
    more = ", ..." if len(listed) > _MAX_LISTED else ""
    raise MeshError(f"{fault}. Choose from {', '.join(listed[:_MAX_LISTED])}{more}")


def _matching(groups: Sequence[Group], label: str | int) -> list[Group]:
    def exact(name: str) -> str:
        return unicodedata.normalize("NFC", name)

    def loose(name: str) -> str:  # Abaqus files change case, and have no spaces
        return exact(name).strip().casefold().replace(" ", "_")

    text = str(label)
    return (
        [g for g in groups if (g.number == label if isinstance(label, int) else False)]
        or [g for g in groups if g.name and exact(g.name) == exact(text)]
        or [g for g in groups if g.name and loose(g.name) == loose(text)]
        or [g for g in groups if g.number is not None and str(g.number) == text]
    )
