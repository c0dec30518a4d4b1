"""The wall models. Each states only where it departs from Liu-Wu.

A new one is a class here, listed in `WALLS`, and its keys in `case.schema.WALL_KEYS`.
"""

from dataclasses import dataclass
from typing import Any

from ..case.schema import Case
from .calculus import Calculus


@dataclass(frozen=True)
class Conserved:
    """bulk·∫_Ω φ + wall·∫_Γ ψ, on each piece of Ω, or of Γ where `bulk` is 0."""

    name: str
    bulk: float
    wall: float


_BULK_MASS = Conserved("bulk_mass", 1, 0)


class Wall:
    """Liu-Wu: ψ_t = m_Γ Δ_Γ μ_Γ and ∂n μ = 0."""

    # Whether μ_Γ is an unknown of its own, on the submesh.
    has_own_potential = True

    def __init__(self, case: Case) -> None:
        self.bulk, self.surface = case.bulk, case.surface

    @property
    def conserved(self) -> tuple[Conserved, ...]:
        return _BULK_MASS, Conserved("surface_mass", 0, 1)

    def mu_gamma(self, potentials: Any, beta: Any) -> Any:
        """μ_Γ from the unknowns after φ, or its test function from theirs."""
        return potentials[1]

    def transport(self, calculus: Calculus, u: Any, v: Any) -> Any:
        """The operator that moves ψ. The stabiliser A2 damps through the same one."""
        return calculus.wall_stiffness(u, v)

    def exchange(self, calculus: Calculus, trial: Any, test: Any, beta: Any) -> Any:
        """∫_Γ (βμ_Γ − μ)(βν_Γ − ν), where matter crosses between bulk and wall at a rate."""
        return None

    def least_damping(self, a1: float, a2: float, tau: float) -> tuple[float, float]:
        """The bounds on A1 and A2 under which the modified energy cannot rise."""
        return (
            self.bulk.mobility * a1**2 / 4 - self.bulk.epsilon / (2 * tau),
            self.surface.mobility * a2**2 / 4 - self.surface.delta * self.surface.kappa / (2 * tau),
        )

    def shifts(self, c: float, A2_tau: float, B2: float, bulk: float) -> tuple[float, float]:
        """The multiples of M_Γ that the preconditioner adds for φ and for μ_Γ.

        `bulk` is the stiffness that the bulk lends to the wall, √(aσ).
        """
        a = self.surface.delta * self.surface.kappa + A2_tau
        shift = (a / (c * self.surface.mobility)) ** 0.5
        return shift, 1 / (B2 + shift + bulk)


class _Exchanging(Wall):
    @property
    def conserved(self) -> tuple[Conserved, ...]:
        return (Conserved("total_mass", self.surface.beta, 1),)

    def least_damping(self, a1: float, a2: float, tau: float) -> tuple[float, float]:
        a = max(a1, self.surface.beta * a2)
        return super().least_damping(a, a / self.surface.beta, tau)


class Kllm(_Exchanging):
    """Knopf, Lam, Liu and Metzger: L ∂n μ = βμ_Γ − μ and ψ_t = m_Γ Δ_Γ μ_Γ − β m ∂n μ."""

    def exchange(self, calculus: Calculus, trial: Any, test: Any, beta: Any) -> Any:
        (mu, mu_gamma), (nu, nu_gamma), mass = trial, test, calculus.wall_mass
        # Multiplied out, because each block must keep to one domain of integration.
        return (
            beta**2 * mass(mu_gamma, nu_gamma)
            - beta * (mass(mu_gamma, nu) + mass(mu, nu_gamma))
            + mass(mu, nu)
        )


class Gms(_Exchanging):
    """Goldstein, Miranville and Schimperna: the limit L = 0 of KLLM, where βμ_Γ = μ."""

    has_own_potential = False

    def mu_gamma(self, potentials: Any, beta: Any) -> Any:
        return potentials[0] / beta


class AllenCahn(Wall):
    """ψ_t = −m_Γ μ_Γ and ∂n μ = 0."""

    @property
    def conserved(self) -> tuple[Conserved, ...]:
        return (_BULK_MASS,)

    def transport(self, calculus: Calculus, u: Any, v: Any) -> Any:
        return calculus.wall_mass(u, v)

    def least_damping(self, a1: float, a2: float, tau: float) -> tuple[float, float]:
        return super().least_damping(a1, a2, tau)[0], (a2 - 1 / (self.surface.mobility * tau)) / tau

    def shifts(self, c: float, A2_tau: float, B2: float, bulk: float) -> tuple[float, float]:
        return 1 / (c * self.surface.mobility), 0.0  # μ_Γ eliminated exactly


class Neumann(Wall):
    """∂n φ = ∂n μ = 0. The domain has no wall, so no wall term is ever formed."""

    has_own_potential = False

    @property
    def conserved(self) -> tuple[Conserved, ...]:
        return (_BULK_MASS,)


WALLS = {"liu_wu": Wall, "kllm": Kllm, "gms": Gms, "allen_cahn": AllenCahn, "neumann": Neumann}
