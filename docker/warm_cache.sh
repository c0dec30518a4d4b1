#!/bin/sh
# Compile the forms of every wall in 2D and 3D. They depend on nothing else in a case.
set -eu
scratch=$(mktemp -d)
for mesh in '{shape="rectangle", size=[1,1], cells=[3,3]}' '{shape="box", size=[1,1,1], cells=[3,3,3]}'; do
    for wall in liu_wu "kllm --set surface.L=1" gms allen_cahn neumann; do
        # shellcheck disable=SC2086  # the wall brings its own settings
        liuwu run step --quiet --overwrite --out "$scratch" --set "mesh=$mesh" \
            --set time.end=2e-5 --set surface.model=$wall
    done
done
python -c 'import matplotlib.font_manager'
rm -r "$scratch"
