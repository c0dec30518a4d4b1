"""Bring your own DOLFINx mesh and potential, watch the run, and stop it.

python demos/own_mesh.py        or        mpirun -n 2 python demos/own_mesh.py
"""

import numpy as np
from mpi4py import MPI  # before dolfinx

from liuwu_fem import Simulation, State, load_case

# isort: split
from dolfinx import mesh

# A channel with a wavy floor, which is the wall.
channel = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 0.5)], [96, 24])
floor = mesh.locate_entities_boundary(channel, 1, lambda x: np.isclose(x[1], 0))
x, y, _ = channel.geometry.x.T
y += 0.08 * np.sin(2 * np.pi * x) * (1 - 2 * y)

case = load_case(
    {
        "bulk": {"epsilon": 0.03},
        "surface": {"delta": 0.03, "kappa": 1, "on": [1]},
        "time": {"step": 1e-5, "end": 1.0},
        "output": {"every": 50},
    }
)
simulation = Simulation(
    case,
    mesh=channel,
    facet_tags=mesh.meshtags(channel, 1, floor, 1),
    initial=lambda x: 0.1 * np.cos(5 * np.pi * x[0]) * np.cos(4 * np.pi * x[1]),
    potential=lambda u: (u**2 - 1) ** 2 / 4 + 0.05 * np.cos(np.pi * u),  # differentiated exactly
)


def has_separated(state: State) -> bool:
    if state.step % 20 == 0 and channel.comm.rank == 0:
        print(f"t = {state.time:.1e}: phi in [{state.phi_min:.2f}, {state.phi_max:.2f}]")
    return state.phi_min < -0.9 and state.phi_max > 0.9


simulation.run("results/own_mesh", overwrite=True, observer=has_separated)
