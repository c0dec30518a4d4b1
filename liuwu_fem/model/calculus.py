"""The four integrals that every form is made of.

Mass terms use vertex quadrature (lumping). That makes the nonlinear term pointwise, and lets the
energy proof carry over to the discrete energy.
"""

from typing import Any

from ..mesh.domain import Domain, Surface

# isort: split
import ufl

_LUMPED = {"quadrature_rule": "vertex", "quadrature_degree": 1}


class Calculus:
    def __init__(self, domain: Domain) -> None:
        self._dx = ufl.Measure("dx", domain=domain.mesh)
        if surface := domain.surface:
            self._normal = ufl.FacetNormal(domain.mesh)
            self._ds = ufl.Measure(
                "ds", domain=domain.mesh, subdomain_data=surface.tags, subdomain_id=Surface.TAG
            )
            self._submesh = surface.mesh.ufl_domain()
            self._submesh_dx = ufl.Measure("dx", domain=surface.mesh)

    def mass(self, u: Any, v: Any) -> Any:
        """∫_Ω u v"""
        return u * v * self._dx(metadata=_LUMPED)

    def stiffness(self, u: Any, v: Any) -> Any:
        """∫_Ω ∇u·∇v"""
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self._dx

    def wall_mass(self, u: Any, v: Any) -> Any:
        """∫_Γ u v, for functions of the bulk, of the wall, or one of each."""
        measure = self._submesh_dx if self._on_submesh(u * v) else self._ds
        return u * v * measure(metadata=_LUMPED)

    def wall_stiffness(self, u: Any, v: Any) -> Any:
        """∫_Γ ∇_Γ u·∇_Γ v, for two functions of the bulk or two of the wall."""
        if self._on_submesh(u * v):
            # Under the parent's ds this gradient is silently wrong (FFCx issue 816).
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * self._submesh_dx
        # Any rule is exact here, but FFCx 0.11 takes a vertex rule from the wrong cell type when
        # it follows another rule in the same facet integral.
        return ufl.inner(self._along_wall(u), self._along_wall(v)) * self._ds(metadata=_LUMPED)

    def _along_wall(self, u: Any) -> Any:
        return ufl.grad(u) - ufl.dot(ufl.grad(u), self._normal) * self._normal

    def _on_submesh(self, expression: Any) -> bool:
        return list(ufl.domain.extract_domains(expression)) == [self._submesh]
