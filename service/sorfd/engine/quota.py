"""The CPU quota that Linux's control groups give a process, as a container or systemd sets it."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def cpu_quota(root: Path, process: Path) -> float:
    """Return the least quota, in CPUs, of the process's group and those above it, or infinity.

    `root` is where the groups are mounted, and `process` is the process's folder in /proc.
    """
    version_2 = [[folder / "cpu.max"] for folder in _folders(root, "", process)]
    version_1 = [
        [folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"]
        for folder in _folders(root / "cpu", "cpu", process)
    ]
    return min(map(_quota_in, version_2 + version_1))


def _quota_in(files: list[Path]) -> float:
    """Return the quota in CPUs, from files that together hold a quota and its period.

    A group without a quota has "max" or -1 there, and the result is then infinite.
    """
    with suppress(OSError, ValueError):
        quota, period = map(int, " ".join(file.read_text() for file in files).split())
        if quota > 0:
            return quota / period
    return math.inf


def _folders(mount: Path, controller: str, process: Path) -> Iterator[Path]:
    """Yield the folder of each group, from the top of the mount down to the process's own."""
    yield mount
    group = _group_of(process, controller)
    top = _group_at(mount, process)
    if group.is_relative_to(top) and ".." not in group.parts:
        folder = mount
        for name in group.relative_to(top).parts:
            folder /= name
            yield folder


def _group_of(process: Path, controller: str) -> PurePosixPath:
    """Return the group that the process is in for a controller.

    The file's lines read `4:cpu,cpuacct:/group`. The line of version 2 names no controller.
    """
    for line in _lines(process / "cgroup"):
        match line.split(":", 2):
            case [_, controllers, group] if controller in controllers.split(","):
                return PurePosixPath(group)
    return PurePosixPath("/")


def _group_at(mount: Path, process: Path) -> PurePosixPath:
    """Return the group at the top of a mount. A container may have only its own subtree."""
    target = os.path.realpath(mount)
    for line in reversed(_lines(process / "mountinfo")):  # A later mount hides an earlier one.
        match line.split(" "):
            case [_, _, _, group, place, *_] if place == target:
                return PurePosixPath(group.replace(r"\134", "\\"))  # systemd's names have these.
    return PurePosixPath("/")


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:  # This is not Linux.
        return []
