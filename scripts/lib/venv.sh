# shellcheck shell=bash
# Sourced by the scripts beside this folder. `prepare_venv` sets up $venv if it is missing or stale.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
venv=${HELMFX_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
python=$venv/bin/python

say() { echo "helmfx: $*" >&2; }

die() {
    echo "error: $*" >&2
    exit 1
}

# Prints the interpreter's own path if it can make a venv and compile forms, which takes Python.h.
suitable_python() {
    "$1" -I -c '
import ensurepip, os, sys, sysconfig
assert sys.version_info >= (3, 12) and not sysconfig.get_config_var("Py_GIL_DISABLED")
assert os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
print(sys.executable)' 2>/dev/null
}

find_python() {
    local candidate
    for candidate in python3 python3.{12..20} python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python; do
        suitable_python "$candidate" && return
    done
    candidate=$(uv python find --system '>=3.12' 2>/dev/null) && suitable_python "$candidate" && return
    die "found no Python 3.12 or newer with venv and headers; run \`uv python install 3.12\`" \
        "or \`pyenv install 3.12\`, or on Ubuntu 24.04 \`sudo apt-get install python3-venv python3-dev\`"
}

find_conda() { command -v micromamba || command -v mamba || command -v conda; }

create_venv() {
    local base
    base=$(find_python) || exit
    say "creating $venv with $base"
    [[ ! -e $venv/pyvenv.cfg ]] || rm -rf "${venv:?}"/{bin,include,lib,lib64,share}
    "$base" -m venv "$venv" >&2 || die "could not create $venv; set HELMFX_VENV to another folder"
}

venv_works() { "$python" -I -c 'import pip, sys; assert sys.version_info >= (3, 12)' 2>/dev/null; }

# Whether the environment has any DOLFINx but the real binary one, which is ours to keep up to date.
has_own_dolfinx() {
    "$python" -P -c '
from importlib.metadata import distributions
from importlib.util import find_spec
assert find_spec("dolfinx") and not any(distributions(name="dolfinx-solver-real"))' 2>/dev/null
}

install_helmfx() {
    local extras=$1 log=$venv/.helmfx-install.log
    # Compiling every module would be most of the work, and Python compiles what it imports.
    local bytecode=--no-compile
    [[ -z ${PYTHONDONTWRITEBYTECODE:-} ]] || bytecode=--compile
    if ! has_own_dolfinx; then
        [[ $(uname -sm) == "Linux x86_64" ]] ||
            die "the binary DOLFINx is for Linux x86-64; use conda or Docker, see docs/install.md"
        extras=${HELMFX_BINARY_EXTRA:-binary}${extras:+,$extras}
    fi
    say "installing into $venv; this takes a minute or two, once"
    local project=$root${extras:+[$extras]}
    "$python" -I -m pip install --no-input "$bytecode" --editable "$project" >"$log" 2>&1 || {
        tail -n 15 "$log" >&2
        die "pip failed; the whole log is in $log"
    }
}

fingerprint() { echo "$root $venv $(cksum <"$root/pyproject.toml")"; }

is_fresh() { [[ -x $python && -f $1 && $(<"$1") == "$(fingerprint)" ]]; }

# prepare_venv [dev]
prepare_venv() {
    local extra=${1:-}
    local stamp=$venv/.helmfx-ready${extra:+-$extra} lock=$venv/.helmfx-lock
    is_fresh "$stamp" && return
    # A broken environment gets emptied, so make sure that the folder is one.
    if [[ -n $(ls -A "$venv" 2>/dev/null) && ! -e $lock ]] && ! venv_works; then
        [[ -e $venv/pyvenv.cfg ]] ||
            die "$venv holds other files and no Python 3.12 or newer; set HELMFX_VENV to a new folder"
    fi
    { mkdir -p "$venv" && : >>"$lock"; } 2>/dev/null ||
        die "cannot write $venv; set HELMFX_VENV to a folder that you may write to"
    (
        # Whoever comes second, such as the other ranks under mpirun, waits here and finds it done.
        if command -v flock >/dev/null; then flock 9; fi
        is_fresh "$stamp" && exit
        rm -f "$venv"/.helmfx-ready*
        if ! venv_works; then
            [[ -e $venv/pyvenv.cfg || ! -e $venv/bin ]] ||
                die "$python is not Python 3.12 or newer with pip; set HELMFX_VENV to a new folder"
            create_venv
        fi
        install_helmfx "$extra"
        "$root/scripts/lib/system-packages.sh" "$python" || true # some commands work without them
        fingerprint | tee "$venv/.helmfx-ready" >"$stamp"
    ) 9>>"$lock" </dev/null
}
