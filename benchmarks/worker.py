"""One contender in a process of its own, so that its memory can be told and others interleaved.

It reads requests as lines of JSON on standard input, and answers each with a line.
"""

import json
import resource
import sys
import time
from time import perf_counter

import numpy as np
from mpi4py import MPI

from liuwu_fem import Simulation, load_case

from . import peers

comm = MPI.COMM_WORLD


class Product:
    def __init__(self, case) -> None:
        self.evolution = Simulation(case)._evolution
        self.advance = self.evolution.advance

    @property
    def diagnostics(self) -> list[float]:
        state = self.evolution.state
        return [state.energy, state.bulk_mass, state.surface_mass]

    def facts(self) -> dict:
        solvers = self.evolution.stepper.solvers
        solver = next(reversed(solvers._cache.values()))
        return {
            "unknowns": self.evolution.stepper.operators.unknowns.total,
            "solver": solvers.name,
            "iterations": getattr(solver, "iterations", 0),
            "factor_entries": solvers._split.analysis.entries if solvers._split else 0,
            "mass_drift": max(self.evolution.tally.mass_drift.values()),
        }

    @property
    def phi(self) -> np.ndarray:
        return self.evolution.state.phi.x.array


class Stream:
    """A step reads an array far larger than the caches, as fast as BLAS can."""

    BYTES = 256_000_000
    diagnostics = ()

    def __init__(self, case) -> None:
        self.phi = np.ones(self.BYTES // 8)

    def advance(self) -> None:
        self.phi @ self.phi


KINDS = {
    "product": Product,
    "plain": peers.PlainDolfinx,
    "scipy": peers.Scipy,
    "newton": peers.Newton,
    "stream": Stream,
}


def peak_bytes() -> int:
    return 1024 * comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def next_request() -> dict | None:
    line = sys.stdin.readline() if comm.rank == 0 else ""
    arrived = comm.Ibarrier()
    while not arrived.Test():
        time.sleep(0.02)  # MPI would spin, and take a core from whoever is being timed
    return comm.bcast(json.loads(line) if line else None)


def main() -> None:
    baseline, contender = peak_bytes(), None
    while request := next_request():
        comm.Barrier()
        started = perf_counter()
        if "kind" in request:
            contender = KINDS[request["kind"]](load_case(request["case"], request["overrides"]))
        for _ in range(request.get("steps", 0)):
            contender.advance()
        answer = {"seconds": perf_counter() - started, "peak": peak_bytes(), "baseline": baseline}
        answer["diagnostics"] = list(getattr(contender, "diagnostics", ()))
        if isinstance(contender, Product):
            answer |= contender.facts()
        if request.get("field"):
            answer["phi"] = contender.phi.tolist()
        if comm.rank == 0:
            print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
