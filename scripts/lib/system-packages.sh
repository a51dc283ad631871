#!/usr/bin/env bash
# system-packages.sh PYTHON [PROGRAM...]
# Install what is missing of gmsh's libraries, a C compiler and the PROGRAMs, if run by root on
# Debian or Ubuntu. Anywhere else, name the command that does it, and fail.
set -euo pipefail

python=$1
shift
apt=() dnf=()
if ! "$python" -P -c 'import gmsh' 2>/dev/null; then
    apt+=(libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1)
    dnf+=(mesa-libGLU libglvnd-glx libXrender libXcursor libXft libXinerama libgomp)
fi
if [[ -z ${CC:-} ]] && ! command -v cc >/dev/null; then
    apt+=(gcc libc6-dev)
    dnf+=(gcc)
fi
for program in "$@"; do
    command -v "$program" >/dev/null || apt+=("$program") dnf+=("$program")
done
((${#apt[@]})) || exit 0

if ((EUID == 0)) && command -v apt-get >/dev/null; then
    echo "helmfx: installing the system packages ${apt[*]}" >&2
    export DEBIAN_FRONTEND=noninteractive
    log=$(apt-get update 2>&1 && apt-get install --yes --no-install-recommends "${apt[@]}" 2>&1) && exit
    tail -n 5 <<<"$log" >&2
fi
if command -v dnf >/dev/null; then
    echo "helmfx: system packages are missing; run: sudo dnf install ${dnf[*]}" >&2
else
    echo "helmfx: system packages are missing; run: sudo apt-get install ${apt[*]}" >&2
fi
exit 1
