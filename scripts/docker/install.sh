#!/usr/bin/env bash
# Install helmfx beside the DOLFINx of the `python3` on PATH, and replace nothing of that stack.
set -euo pipefail
source=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

for name in PATH PYTHONPATH LD_LIBRARY_PATH; do
    if [[ -n ${!name:-} && :${!name}: == *::* ]]; then
        echo "error: $name has an empty entry, which stands for the working folder; remove it" >&2
        exit 1
    fi
done

# The image builds gmsh from source, also for ARM, for which pip has none. Its other compiled
# packages were built against the NumPy that is there.
python3 - "$source/pyproject.toml" >requirements.txt <<'PYTHON'
import sys
import tomllib
from importlib.metadata import version
from importlib.util import find_spec

with open(sys.argv[1], "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        if not (requirement.startswith("gmsh") and find_spec("gmsh")):
            print(requirement)
print(f"numpy=={version('numpy')}")
PYTHON
python3 -m pip install --no-cache-dir --requirement requirements.txt
python3 -m pip install --no-cache-dir --no-deps "$source"

# Fail the build on an unfit PETSc, or on a gmsh that does not load.
python3 -c 'import helmfx.runtime.fenics, gmsh'
