"""`make bench-adaptive`, or `python -m benchmarks.adaptive [CASE|long]...` for parts of it."""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np

from liuwu_fem import Simulation, load_case

from .harness import cost_at_error, header, row

TARGETS = {"pfhub_1b": 5, "adsorption": 5, "droplet": 1}
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
REFERENCE = 1e-7
# Above this error a run has coarsened along another path, and the error says little. The target
# is judged at the loosest tolerance that stays below it.
RESOLVED = 1e-2
# Fixed steps are halved no further once they have lost by this many times the target.
ENOUGH = 1.5
# Errors are taken at end/2¹⁰, end/2⁹, ..., end, which fixed steps of end/(2¹⁰ n) all meet.
HALVINGS = 10


@dataclass(frozen=True)
class Run:
    fields: np.ndarray
    seconds: float
    steps: int
    factorizations: int

    def error(self, reference: "Run") -> float:
        """The worst root mean square error of φ over the times."""
        return float(np.sqrt(np.mean((self.fields - reference.fields) ** 2, axis=1)).max())


def run(name: str, **time) -> Run:
    shipped = load_case(name).time
    times = shipped.end / 2.0 ** np.arange(HALVINGS + 1)
    time = {"step": shipped.step, "end": shipped.end} | time
    case = load_case(name, {"output.times": times, "time": time})
    started = perf_counter()
    simulation = Simulation(case)
    evolution = simulation._evolution
    fields = [state.phi.x.array for state in simulation if state.step and evolution.wants_snapshot]
    seconds = perf_counter() - started
    return Run(
        np.array(fields), seconds, simulation.state.step, evolution.stepper.solvers.factorizations
    )


def compare(name: str) -> None:
    reference = run(name, adaptive=True, tolerance=REFERENCE)
    runs = {tolerance: run(name, adaptive=True, tolerance=tolerance) for tolerance in TOLERANCES}
    errors = [each.error(reference) for each in runs.values()]
    measure = f"`{name}`: error at tolerances {TOLERANCES[0]:.0e} to {TOLERANCES[-1]:.0e}"
    row(measure, ", ".join(f"{e:.1e}" for e in errors), "falls", (np.diff(errors) < 0).all())

    judged = next(
        tolerance for tolerance in TOLERANCES if runs[tolerance].error(reference) < RESOLVED
    )
    goal, budget = runs[judged].error(reference), ENOUGH * TARGETS[name] * runs[judged].seconds
    end, fixed = load_case(name).time.end, []
    while not fixed or (fixed[-1].error(reference) > goal and fixed[-1].seconds < budget):
        fixed.append(run(name, adaptive=False, step=end / 2 ** (HALVINGS + len(fixed))))
    fixed_errors = [each.error(reference) for each in fixed]

    for tolerance in (t for t in TOLERANCES[1:] if t >= judged):
        adaptive, error = runs[tolerance], runs[tolerance].error(reference)
        if error < min(fixed_errors):
            seconds, bound = fixed[-1].seconds, "over "
            peer = f"{fixed[-1].steps:,} fixed steps took {seconds:.0f} s"
            peer += f" and left {fixed_errors[-1]:.1e}"
        else:
            seconds, bound = cost_at_error(fixed_errors, [r.seconds for r in fixed], error), ""
            steps = cost_at_error(fixed_errors, [r.steps for r in fixed], error)
            peer = f"{steps:,.0f} fixed steps took {seconds:.0f} s"
        ratio = seconds / adaptive.seconds
        own = f"{adaptive.steps:,} steps and {adaptive.factorizations} factorisations took"
        verdict = (f"{TARGETS[name]}×", ratio >= TARGETS[name]) if tolerance == judged else ()
        measure = f"… faster than fixed steps, at tolerance {tolerance:.0e}"
        row(measure, f"{bound}{ratio:.1f}×: {own} {adaptive.seconds:.1f} s; {peer}", *verdict)


def long_run() -> None:
    with tempfile.TemporaryDirectory() as out:
        started = perf_counter()
        words = "pfhub_1b", "--set", "time.end=10000", "--quiet", "--out", out
        subprocess.run(["mpirun", "-n", "2", "liuwu", "run", *words], check=True)
        seconds, summary = (
            perf_counter() - started,
            json.loads(Path(out, "summary.json").read_text()),
        )
    measured = f"{seconds:.0f} s, {summary['steps']:,} steps, final energy {summary['energy']:.1f}"
    row("`pfhub_1b` to t = 10,000 on 2 ranks, the whole command", measured)


if __name__ == "__main__":
    header()
    for part in sys.argv[1:] or (*TARGETS, "long"):
        long_run() if part == "long" else compare(part)
