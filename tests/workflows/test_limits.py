"""Huge requests are refused before they take any memory."""

import subprocess
import sys

import pytest
from support.cases import quick
from support.commands import error_of

import helmfx
from helmfx.forward import Cache, Truth, working_on
from helmfx.runtime.limits import check_inversion
from helmfx.workflows import check_case


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inversion__pixels": 10**9}, "1,000,000,000 pixels are past the limit"),
        ({"inversion__pixels": 5_000_000, "patterns__modes": 240}, "GB of memory"),
        ({"patterns__modes": 10**9}, "patterns are past the limit"),
        ({"wavenumber": list(range(1, 200))}, "wavenumbers are past the limit"),
        ({"wavenumber": 1e7}, "unknowns are past the limit"),
        ({"forward__mesh_size": 1e-6}, "unknowns are past the limit"),
        ({"scatterer__0__index": 1e12}, "unknowns are past the limit"),
        ({"prior__index_max": 1e12}, "unknowns are past the limit"),
    ],
)
def test_the_message_gives_the_estimate_and_the_override(keys, message):
    with pytest.raises(helmfx.InputError, match=f"{message}.*HELMFX_NO_LIMITS=1"):
        helmfx.run(quick(**keys))


def test_only_a_method_that_solves_a_program_is_charged_for_one():
    def check(method):
        case = quick(patterns__modes=240, inversion__method=method)
        with working_on(case, Cache()) as problem:
            check_case(Truth(problem, case))

    check("factorization")
    with pytest.raises(helmfx.InputError, match="GB of memory"):
        check("monotonicity")


def test_the_override_lifts_them(monkeypatch):
    with pytest.raises(helmfx.InputError):
        check_inversion(10**9, 33, 1)
    monkeypatch.setenv("HELMFX_NO_LIMITS", "1")
    check_inversion(10**9, 33, 1)


@pytest.mark.parametrize("setting", ["inversion.pixels=1000000", "forward.mesh_size=0.004"])
def test_a_cap_of_two_gigabytes_is_respected(tmp_path, setting):
    command = [
        sys.executable,
        "-P",
        "-m",
        "helmfx",
        "run",
        "pear",
        "--set",
        setting,
        "-o",
        tmp_path,
    ]
    capped = ["sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *command]
    process = subprocess.run(capped, capture_output=True, text=True, timeout=120, check=False)
    assert process.returncode == 2
    assert "GB of memory, but 2.05 GB" in error_of(process)
