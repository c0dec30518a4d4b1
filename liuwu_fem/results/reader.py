"""Read a result folder, finished or still growing. Needs no DOLFINx."""

from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np

from ..errors import InputError
from . import folder, hdf5
from .table import read_table
from .xdmf import read_entries


class Result:
    """`wall_nodes` and `wall_cells` are empty where there is no wall."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not (path / folder.SERIES["bulk"]).is_file():
            raise InputError(f"{path} holds no result; name the folder that `liuwu run` wrote")
        try:
            self._entries = read_entries(path / folder.SERIES["bulk"])
            self.table = read_table(path / folder.TABLE)
            with hdf5.open_file(path / folder.MESH) as file:
                self.points, self.cells = file["mesh/points"][()], file["mesh/cells"][()]
                self.wall_nodes = np.empty(0, dtype=int)
                self.wall_cells = np.empty((0, self.points.shape[1]), dtype=int)
                if "wall" in file:
                    self.wall_nodes, self.wall_cells = (
                        file["wall/nodes"][()],
                        file["wall/cells"][()],
                    )
        except (OSError, ParseError, KeyError, ValueError) as error:
            raise self._damaged(error) from None
        self.times = np.array([entry.time for entry in self._entries])

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.path} is incomplete or damaged ({error}); copy the whole folder")

    def field(self, name: str, index: int) -> np.ndarray:
        file_name, _, group = self._entries[index].place.partition(":")
        try:
            with hdf5.open_file(self.path / file_name) as file:
                return np.asarray(file[f"{group}/{name}"][()])
        except (OSError, KeyError) as error:
            raise self._damaged(error) from None

    def spread(self, most: int) -> list[int]:
        """The indices of at most `most` snapshots, from the first to the last."""
        count = len(self.times)
        return list(np.linspace(0, count - 1, min(most, count)).round().astype(int).tolist())
