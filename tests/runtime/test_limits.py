import sys

import pytest
from processes import SAMPLE, run

from sdpara_core import read, solve
from sdpara_core.runtime.cgroups import cpu_quotas, memory_headrooms
from sdpara_core.runtime.cores import usable_cores

VERSION_2 = {
    "membership": "0::/job/step\n",
    "job/memory.max": "1000",
    "job/memory.stat": "anon 300\nfile 600\n",
    "job/cpu.max": "250000 100000",
    "job/step/memory.max": "max",
    "job/step/memory.stat": "anon 300\n",
    "job/step/cpu.max": "max 100000",
}
VERSION_1 = {
    "membership": "5:cpuset:/other\n4:cpu,cpuacct:/job/step\n3:memory:/outside/the/container\n0::/\n",
    "memory/memory.limit_in_bytes": "1000",
    "memory/memory.stat": "total_cache 600\ntotal_rss 300\n",
    "cpu,cpuacct/job/cpu.cfs_quota_us": "250000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_cgroup_limits_are_read_up_the_tree(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory_headrooms(tmp_path, tmp_path / "membership")) == [700]
    assert list(cpu_quotas(tmp_path, tmp_path / "membership")) == [3]


@pytest.mark.parametrize(("setting", "most"), [("1", 1), ("1,4", 1), ("4096", 4096), ("", 4096), ("many", 4096)])
def test_omp_num_threads_caps_only_the_default(monkeypatch, setting, most):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert solve(read(SAMPLE)).threads == min(most, usable_cores(), 64)
    assert solve(read(SAMPLE), threads=3).threads == 3


def test_the_limit_on_data_counts_as_a_limit_on_memory():
    code = "from sdpara_core.runtime.memory import available_bytes; print(available_bytes())"
    assert 0 < int(run("prlimit", f"--data={2**31}", sys.executable, "-c", code).stdout) < 2**31
