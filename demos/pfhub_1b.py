"""Run PFHub benchmark 1b, and plot its free energy against published values.

python demos/pfhub_1b.py [END]

The benchmark and the uploads are from NIST's PFHub, the phase-field community hub.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from liuwu_fem import Simulation, load_case

TIMES = [0, 1, 5, 10, 20, 50, 100, 1000]
MEMPHIS = [319.05, 318.84, 317.02, 304.08, 206.01, 164.08, 128.07, 72.77]
# A separate NumPy and SciPy program for the same scheme and mesh.
INDEPENDENT = [319.04, 318.84, 317.03, 304.26, 208.66, 166.4, 129.6, np.nan]
RANGE_OF_UPLOADS = {100: (116, 132), 1000: (70, 75)}

end = float(sys.argv[1]) if len(sys.argv) > 1 else 1000.0
out = Path("results/pfhub_1b")
Simulation(load_case("pfhub_1b", {"time.end": end})).run(out, overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    rows = np.genfromtxt(out / "diagnostics.csv", delimiter=",", names=True)
    print(f"{'t':>6}{'liuwu-fem':>12}{'independent':>13}{'MEMPHIS':>10}  range of the uploads")
    for time, independent, memphis in zip(TIMES, INDEPENDENT, MEMPHIS, strict=True):
        if time <= end:
            energy = np.interp(time, rows["time"], rows["energy"])
            line = f"{time:6}{energy:12.2f}{independent:13.2f}{memphis:10.2f}".replace("nan", "  -")
            print(line, *RANGE_OF_UPLOADS.get(time, ()), sep="  ")

    figure = Figure((6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(rows["time"][1:], rows["energy"][1:], label="liuwu-fem")
    axes.plot(TIMES[1:], MEMPHIS[1:], "o", fillstyle="none", label="MEMPHIS upload to PFHub")
    axes.plot(TIMES[1:], INDEPENDENT[1:], "x", label="independent solver, same scheme")
    lows, highs = np.transpose(list(RANGE_OF_UPLOADS.values()))
    axes.vlines(
        list(RANGE_OF_UPLOADS), lows, highs, "0.75", lw=9, zorder=0, label="range of PFHub uploads"
    )
    axes.set(xlabel="time $t$", ylabel="free energy", xlim=(0.5, None))
    axes.set_title("PFHub benchmark 1b (published values: NIST's PFHub)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(out / "free_energy.png", dpi=130)
    print(f"picture in {out / 'free_energy.png'}")
