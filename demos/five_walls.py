"""The same droplet on all five walls, side by side: results/five_walls.png.

python demos/five_walls.py [CELLS]

The wall's potential prefers the droplet's phase. How far the droplet can spread depends on what
the wall conserves.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from liuwu_fem import Simulation, load_case

CELLS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
END = 0.01
WALL = {
    "on": ["bottom"],
    "delta": 0.02,
    "kappa": 0.5,
    "potential": "(u^2 - 1)^2/4 + 0.01*(u^3 - 3*u)",
}
WALLS = {
    "liu_wu": WALL,
    "kllm": WALL | {"L": 0.2},
    "gms": WALL,
    "allen_cahn": WALL | {"mobility": 300.0},
    "neumann": {},
}

figure = Figure((15, 3.1), layout="compressed")
panels = figure.subplots(1, len(WALLS), sharey=True)
colours = {"cmap": "RdBu_r", "vmin": -1.1, "vmax": 1.1}
for axes, (model, settings) in zip(panels, WALLS.items(), strict=True):
    case = load_case(
        {
            "mesh": {"shape": "rectangle", "size": [1, 0.6], "cells": [CELLS, CELLS * 3 // 5]},
            "bulk": {"epsilon": 0.02, "initial": "tanh((0.18 - hypot(x - 0.5, y - 0.13))/0.028)"},
            "surface": {"model": model, **settings},
            "time": {"step": 1e-6, "end": END, "adaptive": True, "tolerance": 1e-4},
        }
    )
    simulation = Simulation(case, comm=MPI.COMM_SELF)
    first = simulation.state
    for last in simulation:  # noqa: B007
        pass

    space = last.phi.function_space
    x, y, _ = space.tabulate_dof_coordinates().T
    picture = axes.tripcolor(
        x, y, space.dofmap.list, last.phi.x.array, shading="gouraud", **colours
    )
    axes.tricontour(x, y, space.dofmap.list, first.phi.x.array, [0], colors="w", linestyles=":")
    floor = sorted(np.flatnonzero(y < 1e-9), key=x.take)
    if last.psi is not None:
        axes.pcolormesh(
            x[floor], [-0.045, -0.015], [last.phi.x.array[floor]] * 2, shading="gouraud", **colours
        )
    contact = np.trapezoid((1 + last.phi.x.array[floor]) / 2, x[floor])
    axes.set(
        title=f"{model}\ncontact length {contact:.2f}",
        xlabel="$x$",
        aspect="equal",
        ylim=(-0.045, 0.6),
    )
    print(f"{model:10} contact length {contact:.4f}")

panels[0].set_ylabel("$y$")
figure.colorbar(picture, ax=panels, label=r"$\phi$, and $\psi$ below")
figure.suptitle(f"One droplet (dotted at the start) on five walls, at $t$ = {END}")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/five_walls.png", dpi=130)
