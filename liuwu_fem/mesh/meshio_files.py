"""Read meshes through meshio, with their groups where the format has them."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from ..case.text import decode
from . import abaqus
from .cleaning import Block, MeshError, RawMesh

# Arrays that number a cell's entity or owner, not its group.
_NOT_GROUPS = ("gmsh:geometrical", "gmsh:dim_tags", "vtkGhostType", "vtkOriginalCellIds")


def quietly(reader: Callable[..., Any], *arguments: Any) -> Any:
    """meshio prints, exits or raises anything at all on a damaged file."""
    chatter = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            mesh = reader(*arguments)
    except MeshError:
        raise
    except (Exception, SystemExit) as error:
        reason = chatter.getvalue().strip().partition("\n")[0] or str(error) or "no reason given"
        raise MeshError(
            f"is cut off, damaged, or not what its ending says ({reason[:200]}); save it again"
        ) from None
    if "cannot handle" in " ".join(chatter.getvalue().split()):
        raise MeshError("has cells of a kind that meshio skips; use triangles or tetrahedra")
    return mesh


def read_with_meshio(path: Path) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix in (".xdmf", ".xmf"):
        raw: RawMesh = quietly(_read_xdmf, path)
        return raw
    if suffix == ".inp":
        text = abaqus.normalised(decode(path.read_bytes()), path.parent)
        return _convert(quietly(meshio.abaqus.read, io.StringIO(text)))
    if not any(path.name.lower().endswith(known) for known in meshio.extension_to_filetypes):
        raise MeshError("has an unknown ending; use .msh, .geo, .xdmf, .vtu, .med or .inp")
    return _convert(quietly(meshio.read, path))


def add_numbered_groups(
    raw: RawMesh, tags: Sequence[np.ndarray], names: Mapping[tuple[int, int], str]
) -> None:
    for block, numbers in zip(raw.blocks, tags, strict=False):
        for number in map(int, np.unique(numbers[numbers > 0])):
            name = names.get((block.dimension, number), "")
            raw.add_to_group(name, number, Block(block.kind, block.nodes[numbers == number]))


def _convert(mesh: Any) -> RawMesh:
    raw = RawMesh(mesh.points, [Block(block.type, block.data) for block in mesh.cells])
    if hasattr(mesh, "cell_tags"):
        _add_med_families(raw, mesh)
    elif tags := _tag_array(mesh):
        pairs = {name: np.ravel(v) for name, v in mesh.field_data.items() if np.size(v) == 2}
        add_numbered_groups(raw, tags, {(int(v[1]), int(v[0])): name for name, v in pairs.items()})
    for name, members in mesh.cell_sets.items():
        for block, indices in zip(raw.blocks, members, strict=False):
            raw.add_to_group(name, None, Block(block.kind, block.nodes[indices]))
    for name, nodes in mesh.point_sets.items():
        raw.add_to_group(name, None, Block("vertex", np.reshape(nodes, (-1, 1))))
    return raw


def _tag_array(mesh: Any) -> list[np.ndarray]:
    """The cell array that holds the groups: gmsh's own, or else the first of whole numbers."""
    for name in sorted(mesh.cell_data, key=lambda name: name != "gmsh:physical"):
        arrays = [np.ravel(values) for values in mesh.cell_data[name]]
        scalar = all(len(a) == len(block) for a, block in zip(arrays, mesh.cells, strict=True))
        if name not in _NOT_GROUPS and scalar and all((a == np.round(a)).all() for a in arrays):
            return arrays
    return []


def _add_med_families(raw: RawMesh, mesh: Any) -> None:
    """MED gives each cell and node a family, and each family a list of groups."""
    tagged = list(zip(raw.blocks, mesh.cell_data.get("cell_tags", []), strict=False))
    if "point_tags" in mesh.point_data:
        nodes = Block("vertex", np.arange(len(raw.points))[:, None])
        tagged.append((nodes, mesh.point_data["point_tags"]))
    for family, names in (mesh.point_tags | mesh.cell_tags).items():
        for name in names:
            for block, families in tagged:
                raw.add_to_group(name, None, Block(block.kind, block.nodes[families == family]))


def _read_xdmf(path: Path) -> RawMesh:
    """meshio takes one grid a file, and DOLFINx writes the facet tags as a second."""
    root = ElementTree.parse(path).getroot()
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary") and item.text:
            item.text = str(path.parent.absolute() / item.text.strip())
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise MeshError("holds no mesh; save it again")
    if any(grid.find("Time") is not None for grid in grids):
        grids = grids[:1]
    parts = [_read_grid(grid, grids[0]) for grid in grids]
    raw = parts[0]
    for part in parts[1:]:
        if not np.array_equal(part.points, raw.points):
            raise MeshError("holds several meshes; save one mesh a file")
        raw.blocks += part.blocks
        for key, blocks in part.groups.items():
            raw.groups.setdefault(key, []).extend(blocks)
    return raw


def _read_grid(grid: ElementTree.Element, first: ElementTree.Element) -> RawMesh:
    root = ElementTree.Element("Xdmf", Version="3.0")
    alone = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    alone.extend(grid.findall("Geometry") or first.findall("Geometry"))
    alone.extend(part for part in grid if part.tag in ("Topology", "Attribute", "Information"))
    for topology in alone.findall("Topology"):
        if topology.get("TopologyType") == "PolyLine":
            topology.set("TopologyType", "Polyline")
    with tempfile.TemporaryDirectory() as folder:
        ElementTree.ElementTree(root).write(copy := Path(folder, "grid.xdmf"))
        return _convert(meshio.xdmf.read(copy))
