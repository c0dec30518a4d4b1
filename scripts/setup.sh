#!/usr/bin/env bash
# Make .venv with everything in it. Set PYTHON to choose the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { printf '%s\n' "$@" >&2; exit 1; }
has() { command -v "$1" >/dev/null; }

# The forms are compiled at run time, against Python's headers.
is_suitable() {
    "$1" -c 'import ensurepip, os, sys, sysconfig
sys.exit(sys.version_info < (3, 12) or not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null
}

has_dolfinx() {
    "$1" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("dolfinx"))'
}

find_python() {
    local candidates=(python3 python3.12 python3.13 python3.14 /usr/bin/python3
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python
        "$HOME"/.local/share/uv/python/cpython-3.1[2-9]*/bin/python3)
    [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
    for python in "${candidates[@]}"; do
        is_suitable "$python" && { echo "$python"; return; }
    done
    return 1
}

# A compiler for the forms, X and OpenGL libraries for gmsh, and EGL for pictures with no display.
system_libraries() {
    if has dpkg-query; then
        xargs scripts/system_packages.sh <scripts/debian-packages.txt || exit 1
    elif [ "$(uname -s)" = Linux ]; then
        local known
        known=$(PATH=$PATH:/sbin ldconfig -p)
        for library in GLU GL Xrender Xcursor Xfixes Xft Xinerama fontconfig gomp EGL; do
            if ! has cc || [[ $known != *"lib$library.so"* ]]; then
                fail "A C compiler or lib$library is missing. On Fedora or RHEL, run this, then try again:" \
                    "  sudo dnf install gcc mesa-libGLU mesa-libGL mesa-libEGL mesa-dri-drivers libXrender libXcursor libXfixes libXft libXinerama fontconfig libgomp"
            fi
        done
    fi
}

if ! is_suitable .venv/bin/python; then
    if ! python=$(find_python) && has dpkg-query && [ -z "${PYTHON:-}" ]; then
        xargs scripts/system_packages.sh python3 python3-venv python3-dev <scripts/debian-packages.txt || exit 1
    fi
    python=$(find_python) || fail "No Python 3.12 or newer with venv and headers was found. Get one, for example with" \
        "  pyenv install 3.12    or    uv python install 3.12" "and try again, or name it: make install PYTHON=/path/to/python"
    if has_dolfinx "$python"; then
        "$python" -m venv --clear --system-site-packages .venv
    elif [ "$(uname -sm)" = "Linux x86_64" ]; then
        "$python" -m venv --clear .venv
    else
        fail "The DOLFINx wheel is for Linux on x86-64. Here, run this, then try again:" \
            "  conda env create -f environment.yml && conda activate liuwu-fem"
    fi
fi

uses_own_dolfinx() { grep -q 'include-system-site-packages = true' .venv/pyvenv.cfg; }
uses_own_dolfinx || system_libraries

wanted=$(cat pyproject.toml constraints.txt | cksum)
[ "$wanted" != "$(cat .venv/installed 2>/dev/null)" ] || exit 0
echo "Installing liuwu-fem into .venv, which takes a minute or two"
if uses_own_dolfinx; then
    .venv/bin/python -m pip install --quiet --editable '.[dev]'
    [ -e .venv/bin/mpirun ] || ! has mpirun || ln -s "$(command -v mpirun)" .venv/bin/mpirun
else
    .venv/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[dolfinx,dev]'
fi
echo "$wanted" >.venv/installed
echo "Done. To use the commands: source .venv/bin/activate"
