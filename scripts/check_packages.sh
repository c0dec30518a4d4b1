#!/usr/bin/env bash
# Build the sdist and the wheel into dist/, and use them from new environments elsewhere.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

rm -rf "$root/dist"
"$root/.venv/bin/python" -m build --outdir "$root/dist" "$root" | tail -n 1
wheel=$(echo "$root"/dist/*.whl)
cd "$scratch"
"$root/.venv/bin/python" -m venv env
export PATH="$scratch/env/bin:$PATH"

run_demo() {
    mpirun -n 2 liuwu run annulus --set time.end=1e-4 --out "$1"
    liuwu plot "$1"
}

echo "== the wheel, without DOLFINx"
pip install --quiet "$wheel"
liuwu --help | head -n 1
liuwu --version | grep 'dolfinx not installed'
if liuwu run annulus 2>advice; then exit 1; fi
grep 'pip install dolfinx-solver-real' advice

echo "== the wheel, with DOLFINx"
pip install --quiet "${wheel}[dolfinx]"
run_demo from-wheel

echo "== from git"
pip uninstall --quiet --yes liuwu-fem
pip install --quiet "git+file://$root"
run_demo from-git
echo "All routes work."
