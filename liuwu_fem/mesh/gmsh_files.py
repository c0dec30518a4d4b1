"""Read `.msh` files and run `.geo` programs."""

import codecs
import json
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio

from ..case.text import decode
from . import capacity, meshio_files
from .cleaning import Block, MeshError, RawMesh

_WORKER = Path(__file__).with_name("gmsh_worker.py")
_LIBRARIES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxft2 libxinerama1 "
    "libfontconfig1 libgomp1"
)

Names = dict[tuple[int, int], str]


def read_geo(path: Path, h: float) -> RawMesh:
    original = path.read_bytes()
    text = re.sub(r"(?m)^\s*Exit\s*;", "", decode(original))
    if text.encode() == original.replace(b"\r\n", b"\n"):
        return _run(path, h=h)
    # gmsh gets a plain copy from elsewhere, which must still find the files beside the original.
    text = re.sub(
        r'\b((?:Include|Merge|ShapeFromFile)\s*\(?\s*")([^"]+)',
        lambda match: f"{match[1]}{path.parent / match[2]}",
        text,
    )
    return run_program(text, h, path.name)


def run_program(text: str, h: float = 0.0, name: str = "shape.geo") -> RawMesh:
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, name)).write_text(text + "\n", "utf-8")
        return _run(copy, h=h)


def read_msh(path: Path) -> RawMesh:
    data = path.read_bytes()
    if b"$MeshFormat" not in data[:1000] and "$MeshFormat" in decode(data[:1000]):
        data = decode(data).encode()
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    data = re.sub(rb"(?s)\A\$Comments.*?\$EndComments\s*", b"", data)
    # Without this header, gmsh would run the file as a program.
    if not (header := re.match(rb"\$MeshFormat\s+(\d)\S*\s+([01])\s", data)):
        raise MeshError("is not a Gmsh mesh, or is cut off; save it in format 2.2 or 4.1")
    if not re.search(rb"\$End[A-Za-z]+\s*\Z", data[-1000:]) or b"$EndElements" not in data:
        raise MeshError("is cut off or has no cells; mesh it, and save or copy it again")
    if header[2] == b"0":
        data = data.replace(b"\r\n", b"\n").rstrip() + b"\n"
    data, names = _split_off_names(data)
    with tempfile.TemporaryDirectory() as folder:
        # The copy also keeps gmsh from running a `.msh.opt` program beside the file.
        (copy := Path(folder, "mesh.msh")).write_bytes(data)
        if header[1] == b"2" and (raw := _read_version_2(copy, names)):
            return raw
        return _run(copy, names=names)


def _split_off_names(data: bytes) -> tuple[bytes, Names]:
    """The names may be in any code page, which neither reader allows for."""
    section = re.search(rb"(?s)\$PhysicalNames\s(.*?)\$EndPhysicalNames\s*", data)
    if not section:
        return data, {}
    entries = re.findall(r'(?m)^\s*(\d)\s+(-?\d+)\s+"(.*)"', decode(section[1]))
    names = {(int(dimension), int(number)): name for dimension, number, name in entries}
    return data[: section.start()] + data[section.end() :], names


def _read_version_2(path: Path, names: Names) -> RawMesh | None:
    """Format 2.2 tags each cell. gmsh would merge groups that a converter put in one entity."""
    try:
        mesh = meshio_files.quietly(meshio.gmsh.read, path)
    except MeshError:
        return None  # parametric nodes, for one
    raw = RawMesh(mesh.points, [Block(block.type, block.data) for block in mesh.cells])
    meshio_files.add_numbered_groups(raw, mesh.cell_data.get("gmsh:physical", []), names)
    return raw


def _run(path: Path, h: float = 0.0, names: Names | None = None) -> RawMesh:
    job = {"file": str(path), "is_program": names is None, "h": h}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job | {"max_nodes": capacity.max_nodes()}))
        process = subprocess.run(
            [sys.executable, "-P", _WORKER, folder], stdin=subprocess.DEVNULL, capture_output=True
        )
        if not (answer := Path(folder, "result.pickle")).exists():
            raise MeshError(
                f"made gmsh stop (status {process.returncode}); open it in gmsh to see why"
            )
        result = pickle.loads(answer.read_bytes())
    if "unavailable" in result:
        raise MeshError(
            f"needs gmsh, which does not load ({result['unavailable']}). On Debian or Ubuntu, "
            f"run: sudo apt-get install {_LIBRARIES}"
        )
    if "too_large" in result:
        raise capacity.too_large(*result["too_large"])
    if "error" in result:
        reason = result["error"].replace(str(path), path.name)
        raise MeshError(f"is refused by gmsh ({reason}); correct it, or save it again")

    blocks = {key: [Block(*block) for block in found] for key, found in result["blocks"].items()}
    raw = RawMesh(result["points"], [block for found in blocks.values() for block in found])
    for dimension, number, name, entity in result["groups"]:
        for block in blocks.get((dimension, entity), []):
            raw.add_to_group(name or (names or {}).get((dimension, number), ""), number, block)
    return raw
