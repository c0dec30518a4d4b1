"""Rewrite an Abaqus file in the one layout that meshio reads whole.

meshio keeps only the last block of nodes and the last set of each name, misplaces sets that are
named on an element block, and knows few names for each kind of cell.
"""

import re
from collections import defaultdict
from pathlib import Path

from ..case.text import decode
from .cleaning import MeshError

_MAX_INCLUDE_DEPTH = 10
_TYPES = {
    r"(CPS|CPE|DC2D|M3D|R3D|DS)3\D*": "CPS3",
    r"(CPS|CPE|DC2D|M3D|DS)6\D*": "CPE6",
    r"(CPS|CPE|DC2D|M3D|R3D|DS)4\D*": "CPS4",
    r"(CPS|CPE|DC2D|M3D|DS)8\D*": "S8R",
    r"D?C3D4\D*": "C3D4",
    r"D?C3D10\D*": "C3D10",
}

Section = tuple[str, dict[str, str], list[str]]


def normalised(text: str, folder: Path) -> str:
    if re.search(r"[\d,] *\Z", text):
        raise MeshError("is cut off in a line of numbers; if it is whole, end it with a new line")
    sections = _sections(text, folder)
    keywords = [keyword for keyword, _, _ in sections]
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise MeshError("has several parts; write it without parts and assemblies")
    nodes, elements = ["*NODE"], []
    sets: dict[str, dict[str, list[str]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
    for keyword, options, lines in sections:
        if keyword == "INSTANCE" and lines:
            raise MeshError("moves its part; write it without parts and assemblies")
        if keyword == "NODE":
            nodes += [line.rstrip(",") for line in lines]
        elif keyword == "ELEMENT":
            kind = options.get("TYPE", "").upper()
            kind = next((same for name, same in _TYPES.items() if re.fullmatch(name, kind)), kind)
            elements += [f"*ELEMENT, TYPE={kind}", *lines]
        for kind, named in sets.items():
            if kind in options and keyword == kind:
                named[options[kind]] += _members(lines, "GENERATE" in options, named)
            elif (keyword, kind) in (("NODE", "NSET"), ("ELEMENT", "ELSET")) and kind in options:
                named[options[kind]] += [line.partition(",")[0] for line in lines]
    listed = [
        f"*{kind}, {kind}={name}\n{','.join(members)}"
        for kind, named in sets.items()
        for name, members in named.items()
        if members
    ]
    return "\n".join([*nodes, *elements, *listed, ""])


def _sections(text: str, folder: Path, depth: int = 0) -> list[Section]:
    sections: list[Section] = [("", {}, [])]
    for line in map(str.strip, text.split("\n")):
        if line.startswith("**") or not line:
            continue
        if not line.startswith("*"):
            sections[-1][2].append(line)
            continue
        keyword, *settings = (part.strip() for part in line[1:].split(","))
        pairs = [setting.partition("=") for setting in settings]
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if keyword.upper() != "INCLUDE":
            sections.append((keyword.upper(), options, []))
            continue
        path = folder / options.get("INPUT", "")
        if depth >= _MAX_INCLUDE_DEPTH or not path.is_file():
            raise MeshError(f"includes {path}, which is absent or includes itself; correct it")
        leading, *rest = _sections(decode(path.read_bytes()), folder, depth + 1)
        sections[-1][2].extend(leading[2])
        sections += rest
    return sections


def _members(lines: list[str], generated: bool, earlier: dict[str, list[str]]) -> list[str]:
    members: list[str] = []
    for line in lines:
        items = [item.strip().strip('"') for item in line.split(",") if item.strip()]
        if generated and len(items) > 1 and all(map(str.isdigit, items)):
            first, last, stride = (*map(int, items), 1)[:3]
            members += map(str, range(first, last + 1, stride or 1))
        else:
            for item in items:
                members += [item] if item.isdigit() else earlier.get(item, [])
    return members
