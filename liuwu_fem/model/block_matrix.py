"""The step's matrix: the mixed form, assembled once into a PETSc block matrix."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from .compiling import compile_forms
from .forms import Coefficients
from .matrices import rows_of, take_rows
from .operators import Operators

# isort: split
import dolfinx.fem.petsc
import ufl

Blocks = dict[tuple[int, int], csr_array]


class BlockMatrix:
    """Making one, and `rows`, are collective."""

    def __init__(self, operators: Operators, k: Coefficients) -> None:
        self._operators, self._assembled_with, forms = operators, k, operators.forms
        # The unknowns of each field on each rank.
        self._counts = np.array(forms.domain.comm.allgather([f.owned for f in forms.fields]))
        forms.set(k)
        blocks = compile_forms(forms.domain, ufl.extract_blocks(forms.step()))
        # Nested blocks need half the memory of one flat matrix while they are laid out.
        nest = dolfinx.fem.petsc.assemble_matrix(blocks, kind="nest")
        nest.assemble()
        self._blocks: Blocks = {
            (i, j): take_rows(nest.getNestSubMatrix(i, j), i == j)
            for i, row in enumerate(blocks)
            for j, block in enumerate(row)
            if block is not None
        }
        nest.destroy()

    def rows(self, k: Coefficients) -> csr_array:
        """This rank's rows. Unknowns are numbered rank by rank, and by field within a rank."""
        blocks = self._blocks if k == self._assembled_with else self._updated(k)
        bands: dict[int, Any] = {}
        for (i, j), block in blocks.items():
            wide = self._renumbered(block, j)
            bands[i] = bands[i] + wide if i in bands else wide
        return vstack(list(bands.values()), format="csr")

    def _updated(self, new: Coefficients) -> Blocks:
        """The stabilisers only add to K, and c only scales the blocks of the potentials."""
        operators, old = self._operators, self._assembled_with
        domain = operators.forms.domain
        blocks = {
            key: block * (new.c / old.c) if min(key) > 0 else block
            for key, block in self._blocks.items()
        }
        added = rows_of(operators.stiffness.matrix) * (new.A1 * new.tau - old.A1 * old.tau)
        diagonal = (new.B1 - old.B1) * operators.weights
        if domain.surface:
            damping = new.A2 * new.tau - old.A2 * old.tau
            added += rows_of(operators.wall_transport.matrix) * damping
            diagonal[domain.wall_nodes] += (new.B2 - old.B2) * operators.wall_weights
        own, first = np.arange(len(diagonal)), self._counts[: domain.comm.rank, 0].sum()
        added += csr_array((diagonal, (own, own + first)), added.shape)
        blocks[0, 0] = blocks[0, 0] + added
        return blocks

    def _renumbered(self, block: csr_array, field: int) -> csr_array:
        """With its columns moved from one field's numbering to that of all unknowns."""
        counts = self._counts
        in_field = counts[:, field].cumsum() - counts[:, field]
        overall = (counts.cumsum() - counts.ravel()).reshape(counts.shape)[:, field]
        owner = np.searchsorted(in_field, block.indices, "right") - 1
        columns = block.indices + (overall - in_field)[owner].astype(block.indices.dtype)
        return csr_array((block.data, columns, block.indptr), (block.shape[0], counts.sum()))
