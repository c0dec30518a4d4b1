"""Move sparse matrices between PETSc and SciPy, as each rank's rows with global columns."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

_ROUND_OFF = 1e-14


def as_petsc(comm: Any, rows: csr_array) -> Any:
    """A square matrix. Collective."""
    starts, columns = (a.astype(PETSc.IntType, copy=False) for a in (rows.indptr, rows.indices))
    sizes = rows.shape, rows.shape
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, rows.data), comm=comm)


def rows_of(matrix: Any) -> csr_array:
    starts, columns, values = matrix.getValuesCSR()
    return csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def take_rows(matrix: Any, is_diagonal_block: bool = True) -> csr_array:
    """The rows without the zeros that lumping and right angles leave, which would fill a factor."""
    rows = rows_of(matrix)
    if is_diagonal_block:
        limits = _ROUND_OFF * np.abs(rows.diagonal(matrix.getOwnershipRange()[0]))
        rows.data[np.abs(rows.data) < np.repeat(limits, np.diff(rows.indptr))] = 0
    rows.eliminate_zeros()
    return rows.copy()  # lets go of the dropped entries' memory


class Product:
    """A matrix on the bulk nodes, as a function of their values. Calls are collective."""

    def __init__(self, comm: Any, assembled: Any) -> None:
        assembled.assemble()
        self.matrix = as_petsc(comm, take_rows(assembled))
        assembled.destroy()
        self._x, self._y = self.matrix.createVecs()
        self._owned = self._x.getLocalSize()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(self._owned)
        self._x.placeArray(values[: self._owned])
        self._y.placeArray(result)
        self.matrix.mult(self._x, self._y)
        self._x.resetArray()
        self._y.resetArray()
        return result
