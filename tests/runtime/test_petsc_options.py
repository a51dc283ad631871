"""Users' PETSc options reach each solver, and wrong ones are named."""

import pytest
from support.commands import error_of
from support.jobs import HELMFX, SMALL, SMALL_CASE, execute
from support.large import DISK

import helmfx
from helmfx.cli.failure import describe
from helmfx.runtime.fenics import IS_COMPLEX, PETSc
from helmfx.runtime.petsc_options import SOLVERS, check_prefixes, warn_of_unused

FEM = {"forward.background": "fem"}
SURFACE = {"patterns": {"kind": "surface", "count": 3}}
USES = {
    "forward": ("ksp", helmfx.measurement_matrix, {}),
    "difference": ("ksp", helmfx.difference_matrix, {}),
    "background": ("ksp", helmfx.difference_matrix, FEM),
    "pixels": ("ksp", helmfx.run, {}),
    "grid": ("ksp", lambda _: helmfx.difference_matrix(DISK), {}),
    "inertia": ("eps", helmfx.negative_eigenvalues, {}),
    "resonance": ("eps", helmfx.difference_matrix, {}),
    "surface": ("eps", helmfx.difference_matrix, SURFACE),
}


@pytest.fixture
def options():
    database = PETSc.Options()
    yield database
    for name in database.getAll():
        if name.startswith("helmfx"):
            database.delValue(name)


def use(solver):
    _, step, settings = USES[solver]
    return step(helmfx.load_case("single-disk", SMALL | settings))


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_reads_its_options_and_a_bad_value_is_named(options, solver):
    name = f"helmfx_{solver}_{USES[solver][0]}_type"
    options[name] = "nonsense"
    # slepc4py wraps PETSc's errors in a SystemError.
    with pytest.raises((helmfx.HelmfxError, SystemError, PETSc.Error)) as caught:
        use(solver)
    text, code = describe(caught.value)
    assert f"-{name} nonsense" in text
    assert text.count("nonsense") == 2  # PETSc's own reason too
    assert code == 2


def test_another_solver_takes_effect_and_agrees(options, tmp_path):
    expected = use("difference")
    options["helmfx_difference_pc_type"] = "lu"
    options["helmfx_difference_ksp_type"] = "gmres"
    options["helmfx_difference_ksp_view"] = f":{tmp_path / 'view'}"
    assert use("difference") == pytest.approx(expected, abs=1e-10)
    assert "type: gmres" in (tmp_path / "view").read_text()


def test_a_preconditioner_alone_is_not_taken_for_a_solver(options):
    options["helmfx_difference_pc_type"] = "jacobi"
    with pytest.raises(helmfx.InputError, match="ksp_type gmres"):
        use("difference")


@pytest.mark.parametrize("prefix", ["helmfx_difference_", "helmfx_inertia_st_"])
def test_mumps_reads_its_options(options, prefix):
    if IS_COMPLEX and "inertia" in prefix:
        pytest.skip("a complex MUMPS counts no pivots, so it is not used for the inertia")
    options[f"{prefix}mat_mumps_icntl_14"] = 77
    use(prefix.split("_")[1])
    assert options.used(f"{prefix}mat_mumps_icntl_14")


def test_a_misspelt_prefix_or_option_is_reported(options):
    options["helmfx_difference_ksp_typo"] = "cg"
    options["helmfx_difference_ksp_type"] = "preonly"
    check_prefixes()
    use("difference")
    with pytest.warns(helmfx.HelmfxWarning, match="ksp_typo had no effect") as warnings:
        warn_of_unused()
    assert len(warnings) == 1
    options["helmfx_foward_ksp_type"] = "cg"
    with pytest.raises(helmfx.InputError, match="did you mean 'helmfx_forward_'"):
        check_prefixes()


def test_the_command_takes_options_from_the_environment_on_three_ranks():
    command = [*HELMFX, "inertia", *SMALL_CASE, "-n", "3"]
    done = execute(command, PETSC_OPTIONS="-helmfx_inertia_eps_tol abc")
    assert "-helmfx_inertia_eps_tol abc" in error_of(done)
    assert done.returncode == 2
