import pytest

from jaxmode.drivers import cgroups, devices, resources


@pytest.mark.parametrize(
    "files",
    [
        {
            "self": "0::/slurm/job/step",
            "slurm/job/memory.max": "1000000",
            "slurm/job/step/memory.max": "max",
            "slurm/cpu.max": "max 100000",
            "slurm/job/step/cpu.max": "50000 100000",
        },
        {
            "self": "4:memory:/pod\n3:cpu,cpuacct:/pod\n1:name=systemd:/",
            "memory/pod/memory.limit_in_bytes": "1000000",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/pod/cpu.cfs_quota_us": "100000",
            "cpu,cpuacct/pod/cpu.cfs_period_us": "100000",
        },
    ],
)
def test_the_limits_of_the_processs_own_group_count(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "self")
    assert (resources.host_bytes(), devices.core_count(), cgroups.cpu_quota()) == (10**6, 1, 1)
