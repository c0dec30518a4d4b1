"""Run gmsh on one file, as a program of its own: `gmsh_worker.py JOB_FOLDER`.

gmsh keeps global state, takes over signals, and exits or crashes on some files. None of that
may reach a run or a user's script. This file imports nothing from the package.
"""

import json
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

_FAMILIES = {
    "Point": "vertex",
    "Quadrilateral": "quad",
    "Tetrahedron": "tetra",
    "Prism": "wedge",
}


class TooLarge(Exception):
    pass


def _mesh(gmsh: Any, h: float, max_nodes: float) -> None:
    dimension = gmsh.model.getDimension()
    if h:
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    elif dimension < 1 or len(gmsh.model.mesh.getElementTypes(dimension)):
        return  # the program meshed itself
    gmsh.model.mesh.clear()
    _check_size(gmsh, dimension, gmsh.option.getNumber("Mesh.MeshSizeMax"), max_nodes)
    # The longest boundary edge shows sizes that were set at points or by fields.
    gmsh.model.mesh.generate(1)
    lines = [tags for tags in gmsh.model.mesh.getElements(1)[1] if len(tags)]
    if lines:
        longest = gmsh.model.mesh.getElementQualities(np.concatenate(lines), "maxEdge").max()
        _check_size(gmsh, dimension, longest, max_nodes)
    gmsh.model.mesh.generate(dimension)


def _check_size(gmsh: Any, dimension: int, h: float, max_nodes: float) -> None:
    entities = gmsh.model.getEntities(dimension)
    try:
        measure = sum(gmsh.model.occ.getMass(*entity) for entity in entities)
    except Exception:
        # The built-in kernel knows no areas, so guess low from the bounding box.
        box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        measure = np.sort(box[1] - box[0])[::-1][:dimension].prod() / 4
    if h > 0 and (nodes := measure / h**dimension) > max_nodes:
        raise TooLarge(nodes, dimension)


def _extract(gmsh: Any, is_program: bool) -> dict[str, Any]:
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    tags, points = tags[order], coordinates.reshape(-1, 3)[order]

    def blocks_of(dimension: int, entity: int) -> list[tuple[str, np.ndarray]]:
        found = []
        kinds, _, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for kind, flat in zip(kinds, nodes, strict=True):
            name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(kind)
            family = _FAMILIES.get(name.split()[0], name.split()[0].lower())
            found.append((family, np.searchsorted(tags, flat).reshape(-1, count)))
        return found

    blocks = {entity: blocks_of(*entity) for entity in gmsh.model.getEntities()}
    groups = []
    for dimension, number in gmsh.model.getPhysicalGroups():
        name = gmsh.model.getPhysicalName(dimension, number) if is_program else ""
        for entity in gmsh.model.getEntitiesForPhysicalGroup(dimension, number):
            groups.append((dimension, int(number), name, int(abs(entity))))
    if is_program:
        # Give what gmsh itself would save.
        points = points * gmsh.option.getNumber("Mesh.ScalingFactor")
        top = gmsh.model.getDimension()
        chosen = {entity for dimension, *_, entity in groups if dimension == top}
        if chosen and not gmsh.option.getNumber("Mesh.SaveAll"):
            blocks = {key: b for key, b in blocks.items() if key[0] < top or key[1] in chosen}
        if empty := [key for key, found in blocks.items() if key[0] == top > 1 and not found]:
            raise RuntimeError(f"entity {empty[0][1]} of dimension {top} was left without cells")
    return {"points": points, "blocks": blocks, "groups": groups}


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        gmsh.open(job["file"])
        if job["is_program"]:
            _mesh(gmsh, job["h"], job["max_nodes"])
        result = _extract(gmsh, job["is_program"])
    except TooLarge as size:
        result = {"too_large": size.args}
    except (ImportError, OSError) as error:
        result = {"unavailable": str(error)}
    except Exception as error:
        result = {"error": str(error)}
    (folder / "result.pickle").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
