"""CPU quotas, in folders that are laid out as Linux lays out its control groups."""

import os

import pytest

from sorfd.engine.threads import available_cpus


def version_1(folder, cpus):
    quota = -1 if cpus is None else int(cpus * 100_000)
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


def version_2(folder, cpus):
    quota = "max" if cpus is None else int(cpus * 100_000)
    return {f"{folder}/cpu.max": f"{quota} 100000\n"}


#: The process's groups, the group at the top of the mount, the files, and the CPUs of 64.
LAYOUTS = {
    "a service": ("0::/a.slice/b.service", "/", version_2("a.slice/b.service", 2.5), 3),
    "its slice": ("0::/a/b", "/", version_2("a", 2) | version_2("a/b", None), 2),
    "the least of several": ("0::/a/b", "/", version_2(".", 4) | version_2("a/b", 8), 4),
    "another group's": ("0::/a", "/", version_2("a", None) | version_2("b", 1), 64),
    "more than there are": ("0::/a", "/", version_2("a", 100), 64),
    "a group outside the namespace": ("0::/../a", "/", version_2("../a", 1), 64),
    "a service in version 1": (
        "5:cpuset:/c\n4:cpu,cpuacct:/a/b\n0::/",
        "/",
        version_1("cpu", None) | version_1("cpu/a/b", 3) | version_1("cpu/c", 1),
        3,
    ),
    "its slice in version 1": (
        "4:cpu:/a/b",
        "/",
        version_1("cpu/a", 2) | version_1("cpu/a/b", None),
        2,
    ),
    "a container in version 1": ("4:cpu:/docker/1", "/docker/1", version_1("cpu", 5), 5),
    "a service in that container": (
        "4:cpu:/docker/1/a",
        "/docker/1",
        version_1("cpu", 5) | version_1("cpu/a", 2),
        2,
    ),
}


@pytest.mark.parametrize(("groups", "top", "files", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_least_quota_above_the_process_counts(
    tmp_path, monkeypatch, groups, top, files, expected
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    root = tmp_path / "groups"
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (tmp_path / "cgroup").write_text(groups + "\n")
    (tmp_path / "mountinfo").write_text(
        f"32 23 0:29 / {root} rw - cgroup2 cgroup2 rw\n"
        f"33 32 0:30 {top} {root}/cpu rw - cgroup cgroup rw,cpu\n"
    )
    assert available_cpus(root, tmp_path) == expected
