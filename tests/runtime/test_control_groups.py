"""The limits of a job or a container, in the trees that Slurm and Docker make."""

import pytest

from helmfx import InputError
from helmfx.runtime import control_groups, cores, limits, run_script

STEP = "system.slice/slurmstepd.scope/job_7/step_0"
OLD_STEP = "slurm/uid_1/job_7/step_0"
TREES = {
    "Slurm": (
        f"0::/{STEP}/user/task_3",
        {
            f"{STEP}/user/task_3/memory.max": "max",
            f"{STEP}/user/task_3/cpuset.cpus": "",
            f"{STEP}/user/cpuset.cpus": "2-3,9",
            f"{STEP}/memory.max": "4000000000",
            f"{STEP}/../memory.max": "8000000000",
        },
    ),
    "Slurm, version 1": (
        f"4:memory:/{OLD_STEP}/task_3\n3:cpuset:/{OLD_STEP}\n2:cpu,cpuacct:/",
        {
            f"memory/{OLD_STEP}/memory.limit_in_bytes": "4000000000",
            "memory/memory.limit_in_bytes": "9223372036854771712",
            f"cpuset/{OLD_STEP}/cpuset.cpus": "0-2",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
        },
    ),
    "Docker": ("0::/", {"memory.max": "4000000000", "cpu.max": "250000 100000"}),
    "Docker, version 1": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
        {
            "memory/memory.limit_in_bytes": "4000000000",
            "cpu/cpu.cfs_quota_us": "300000",
            "cpu/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.fixture(params=TREES)
def confined(request, tmp_path, monkeypatch):
    membership, files = TREES[request.param]
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(control_groups, "MOUNT", tmp_path)


def test_the_tightest_limit_above_the_process_holds(confined):
    assert (control_groups.memory_limit(), cores.within_quota(64)) == (4e9, 3)


def test_only_the_ranks_of_this_node_share_its_memory(confined):
    limits.check_unknowns(1e7, 2, 33, ranks=64, here=2)
    with pytest.raises(InputError, match="but 4 GB is the most here"):
        limits.check_unknowns(1e7, 2, 33, ranks=64, here=8)


def test_a_child_process_gets_half_of_the_memory(confined, tmp_path):
    script = tmp_path / "script.py"
    script.write_text("from resource import *\ndef main(): return getrlimit(RLIMIT_DATA)[0]")
    assert run_script(script, tmp_path, 60) <= 2e9
