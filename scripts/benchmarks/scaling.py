"""Two ranks against one. Run as a script, this is one rank of the measured job."""

import json
import resource
import subprocess
import sys
from collections.abc import Iterator
from statistics import median

from measuring import Row

from helmfx.runtime.launch import matching_mpiexec, mpi_environment

_KEYS = {"forward.mesh_size": 0.0215, "inversion.pixels": 52_000}
_BRIEF = 7  # runs for each repeat of a stage that takes less than a second


def ranks(repeats: int) -> Iterator[Row]:
    """gmsh's own time, which is serial, is given apart as `mesh`."""

    def job(count: int) -> Row:
        command = [matching_mpiexec(), "-n", str(count), sys.executable, __file__, str(repeats)]
        return json.loads(subprocess.check_output(command, env=mpi_environment(count)))

    one, two = job(1), job(2)
    for stage in ("mesh", "forward", "bessel_sensitivity", "fem_sensitivity"):
        yield {
            "stage": stage,
            "one_rank": one[stage],
            "two_ranks": two[stage],
            "speedup": one[stage] / two[stage],
        }
    yield {
        "unknowns": one["unknowns"],
        "gigabytes": one["gigabytes"],
        "gigabytes_of_two_ranks": two["gigabytes"],
    }


def _as_rank(repeats: int) -> None:
    import helmfx
    from helmfx.forward import Cache, Truth, operator_of, working_on
    from helmfx.runtime.stages import timed

    cache, times = Cache(), []

    def measure(
        kinds: tuple[str, ...], background: str, step: str, *arguments: object
    ) -> tuple[object, Row]:
        for kind in kinds:
            cache._pieces.pop(kind, None)
        case = helmfx.load_case("single-disk", _KEYS | {"forward.background": background})
        with working_on(case, cache) as problem, timed() as seconds:
            owner = Truth(problem, case) if step == "difference" else operator_of(problem)._solves
            problem.experiment(), problem.pixels()
            seconds.clear()
            cache.comm.Barrier()
            return getattr(owner, step)(*arguments), seconds

    for _ in range(repeats):
        computed, row = measure(("difference",), "auto", "difference", 1.0)
        for name, background in (("bessel", "auto"), ("fem", "fem")):
            kinds = "rule", "elements", "background", "sensitivities"
            runs = [measure(kinds, background, "sensitivities", 1.0, 1)[1] for _ in range(_BRIEF)]
            row[f"{name}_sensitivity"] = median(run["sensitivity"] for run in runs)
        times.append(row)
    memory = cache.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    if cache.comm.rank == 0:
        facts = {stage: median(row[stage] for row in times) for stage in times[0]}
        print(json.dumps(facts | {"unknowns": computed.unknowns, "gigabytes": memory}))


if __name__ == "__main__":
    _as_rank(int(sys.argv[1]))
