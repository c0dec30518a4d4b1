"""The forms, assembled. A step needs only products with these matrices and weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiling import compile_forms
from .forms import Forms
from .matrices import Product

# isort: split
import dolfinx.fem.petsc
import ufl
from dolfinx import fem, la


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
        self.stiffness = self._assemble_product(calculus.stiffness(u, v))
        self.weights = self._assemble_weights(forms.bulk_mass(v))
        self.wall_weights = np.empty(0)
        # The coupling blocks are diagonal, so their row sums are all of them.
        self._mu_weights = self.weights.copy()
        self._mu_gamma_weights, self._trace = np.empty(0), np.empty(0, dtype=np.intp)
        if surface := domain.surface:
            gradient = calculus.wall_stiffness(u, v)
            self.wall_stiffness = self.wall_transport = self._assemble_product(gradient)
            if not (transport := forms.wall.transport(calculus, u, v)).equals(gradient):
                self.wall_transport = self._assemble_product(transport)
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
            field=np.repeat(
                np.arange(3, dtype=np.int8), [len(owned), len(owned), len(self._trace)]
            ),
            node=node,
            shared=domain.nodes.shared[node],
            total=sum(field.total for field in forms.fields),
        )

    def _assemble_product(self, form: Any) -> Product:
        domain = self.forms.domain
        return Product(domain.comm, dolfinx.fem.petsc.assemble_matrix(compile_forms(domain, form)))

    def _assemble_weights(self, form: Any) -> np.ndarray:
        vector = fem.assemble_vector(compile_forms(self.forms.domain, form))
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array[: self.forms.domain.nodes.owned])

    def couple(self, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        """(M values, M_Γ values): a bulk function, tested in the rows of μ and μ_Γ."""
        owned = len(self.weights)
        np.multiply(self._mu_weights, values[:owned], out=out[:owned])
        np.multiply(self._mu_gamma_weights, values[self._trace], out=out[owned:])
        return out
