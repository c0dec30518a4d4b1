"""The forms, assembled. A step needs only products with these matrices and weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .compiling import compile_forms
from .forms import Coefficients, Forms

# isort: split
import dolfinx.fem.petsc
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

_ROUND_OFF = 1e-14


class Product:
    """A matrix on the bulk nodes, as a function of their values. Calls are collective."""

    def __init__(self, form: Any) -> None:
        self.matrix = as_petsc(form.mesh.comm, _rows(dolfinx.fem.petsc.assemble_matrix(form)))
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


@dataclass(frozen=True)
class Unknowns:
    """For each row of the block matrix that this rank owns: all of φ, then μ, then μ_Γ."""

    field: np.ndarray
    node: np.ndarray  # this rank's bulk node
    shared: np.ndarray  # whether other ranks' cells touch it
    total: int


class Operators:
    """Weights and products cover owned nodes; the wall's follow `domain.wall_nodes`."""

    def __init__(self, forms: Forms) -> None:
        self.forms, domain, calculus = forms, forms.domain, forms.calculus
        u, v = ufl.TrialFunction(domain.nodes.space), ufl.TestFunction(domain.nodes.space)
        self._step = compile_forms(domain, ufl.extract_blocks(forms.step()))
        self.stiffness = Product(compile_forms(domain, calculus.stiffness(u, v)))
        self.weights = self._assemble_weights(forms.bulk_mass(v))
        self.wall_weights = np.empty(0)
        # The coupling blocks are diagonal, so their row sums are all of them.
        self._mu_weights = self.weights.copy()
        self._mu_gamma_weights, self._trace = np.empty(0), np.empty(0, dtype=np.intp)
        if surface := domain.surface:
            gradient = calculus.wall_stiffness(u, v)
            self.wall_stiffness = self.wall_transport = Product(compile_forms(domain, gradient))
            if not (transport := forms.wall.transport(calculus, u, v)).equals(gradient):
                self.wall_transport = Product(compile_forms(domain, transport))
            weights = self._assemble_weights(forms.surface_mass(v))
            self.wall_weights = weights[domain.wall_nodes]
            if forms.wall.has_own_potential:
                self._trace = surface.trace[: surface.nodes.owned]
                self._mu_gamma_weights = domain.nodes.with_ghosts(weights)[self._trace]
            else:
                self._mu_weights += forms.wall.mu_gamma([weights], forms.case.surface.beta)

        owned = np.arange(domain.nodes.owned)
        node = np.concatenate([owned, owned, self._trace])
        self.unknowns = Unknowns(
            field=np.repeat(np.arange(3, dtype=np.int8), [len(owned), len(owned), len(self._trace)]),
            node=node,
            shared=domain.nodes.shared[node],
            total=sum(field.total for field in forms.fields),
        )

    def _assemble_weights(self, form: Any) -> np.ndarray:
        vector = fem.assemble_vector(compile_forms(self.forms.domain, form))
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array[: self.forms.domain.nodes.owned])

    def block_matrix(self, coefficients: Coefficients) -> csr_array:
        """This rank's rows of the step's matrix, with global columns. Collective."""
        self.forms.set(coefficients)
        matrix = dolfinx.fem.petsc.create_matrix(self._step, kind="mpi")
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        dolfinx.fem.petsc.assemble_matrix(matrix, self._step)
        return _rows(matrix, self.unknowns.field)

    def couple(self, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        """(M values, M_Γ values): a bulk function, tested in the rows of μ and μ_Γ."""
        owned = len(self.weights)
        np.multiply(self._mu_weights, values[:owned], out=out[:owned])
        np.multiply(self._mu_gamma_weights, values[self._trace], out=out[owned:])
        return out


def _rows(matrix: Any, field: np.ndarray | None = None) -> csr_array:
    """Take a matrix apart, dropping the zeros that lumping and right angles leave in it."""
    matrix.assemble()
    first = matrix.getOwnershipRange()[0]
    starts, columns, values = matrix.getValuesCSR()
    rows = csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))
    diagonal = np.abs(matrix.getDiagonal().array)
    matrix.destroy()
    suspects = np.flatnonzero(np.abs(rows.data) < np.repeat(_ROUND_OFF * diagonal, np.diff(starts)))
    if field is not None:
        # Entries between two fields have other units than the diagonal, and may be tiny by right.
        row, column = np.searchsorted(starts, suspects, "right") - 1, columns[suspects] - first
        local = (column >= 0) & (column < len(field))
        suspects = suspects[local][field[row[local]] == field[column[local]]]
    rows.data[suspects] = 0
    rows.eliminate_zeros()
    return rows


def as_petsc(comm: Any, rows: csr_array) -> Any:
    """A square PETSc matrix from each rank's rows. Collective."""
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=arrays, comm=comm)
