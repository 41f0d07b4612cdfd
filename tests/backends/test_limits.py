"""Containers' and batch jobs' limits, on control-group trees that the tests lay out."""

import sys

import pytest

import gpude
from gpude_backends import limits, open_backend
from helpers import BOX, python, sphere

TREES = {
    "version 2, set above the job": (
        "0::/slurm/job/step",
        "/ {} rw - cgroup2 cgroup2 rw",
        {"slurm/job/memory.max": "50000000", "slurm/job/step/memory.max": "max", "slurm/cpu.max": "250000 100000"},
    ),
    "version 2, in a container": (
        "0::/",
        "/ {} rw shared:4 - cgroup2 none rw",
        {"memory.max": "50000000", "cpu.max": "300000 100000"},
    ),
    "version 1, mounted from below the root": (
        "5:memory:/docker/a\n4:cpu,cpuacct:/docker/a",
        "/docker/a {0}/m rw - cgroup cgroup rw,memory\n1 2 0:3 /docker/a {0}/c rw - cgroup cgroup rw,cpu,cpuacct",
        {"m/memory.limit_in_bytes": "50000000", "c/cpu.cfs_quota_us": "300000", "c/cpu.cfs_period_us": "100000"},
    ),
}


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    def forget():
        limits._fixed_memory_limits.cache_clear()
        limits._cpu_quotas.cache_clear()

    def lay_out(groups, mounts, files):
        for name, text in {"cgroup": groups, "mountinfo": "1 2 0:3 " + mounts.format(tmp_path), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        forget()

    monkeypatch.setattr(limits, "PROC", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.delenv("GPUDE_THREADS", raising=False)
    yield lay_out
    forget()


@pytest.mark.parametrize("tree", TREES)
def test_a_control_groups_limits_hold(tree, lay_out):
    lay_out(*TREES[tree])
    assert open_backend("numpy").threads == 3
    with pytest.raises(MemoryError, match=r"has 0\.05 GB"):
        gpude.minimize(sphere, BOX, pop_size=10**6)


def test_no_limit_leaves_the_whole_machine(lay_out):
    files = {"cpu.max": "max 100000", "cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100000", "memory.max": "max"}
    lay_out("0::/", "/ {} rw - cgroup2 none rw", files)
    assert (limits.host_processors(), limits.host_memory()) == (8, limits._physical_memory())


LIMITED = """
import resource, gpude
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
gpude.minimize(lambda x: 1 // 0, [(0, 1)] * 30, method="de", pop_size=5_000_000)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_an_address_space_limit_refuses_before_any_work():
    assert "lower pop_size" in python("-c", LIMITED, env={"OPENBLAS_NUM_THREADS": "1"}).stderr.splitlines()[-1]
