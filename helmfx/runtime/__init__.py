"""The FEniCSx stack, ranks, threads and child processes."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.runtime.abort import (
        abort_on_uncaught_errors,
        leave_together,
        running_world,
        settle_failure,
    )
    from helmfx.runtime.allocator import reuse_freed_memory
    from helmfx.runtime.child import run_script
    from helmfx.runtime.code_cache import CACHE_CURE, check_compiler, ensure_entry, spare_cache
    from helmfx.runtime.cores import load_blas_with_one_thread
    from helmfx.runtime.ensemble import Ensemble
    from helmfx.runtime.fenics import IS_COMPLEX, PETSc, SLEPc, basix, dolfinx, ffcx, ufl
    from helmfx.runtime.garbage import collect_garbage, watch
    from helmfx.runtime.gmsh_state import gmsh_session, import_gmsh
    from helmfx.runtime.launch import (
        check_one_job,
        launched_rank,
        launched_size,
        matching_mpiexec,
        mpi_environment,
        use_ranks,
    )
    from helmfx.runtime.limits import (
        check_count,
        check_inversion,
        check_memory,
        check_pairs,
        check_patterns,
        check_pixels,
        check_unknowns,
        check_wavelengths,
        check_wavenumbers,
        forward_bytes,
    )
    from helmfx.runtime.lockstep import Lockstep
    from helmfx.runtime.mpi import MPI, Comm, communicator
    from helmfx.runtime.petsc_options import blamed_on_options, check_prefixes, warn_of_unused
    from helmfx.runtime.ranks import (
        RootOnly,
        everywhere,
        fetch_rows,
        from_root,
        held,
        is_shared,
        next_order,
        on_root,
        ranks_here,
        together,
        total,
    )
    from helmfx.runtime.scratch import scratch_folder
    from helmfx.runtime.stages import (
        Listener,
        listening,
        report_progress,
        reporting_to,
        stage,
        timed,
    )
    from helmfx.runtime.threads import allow_rebinding, at_most_threads, one_thread
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
