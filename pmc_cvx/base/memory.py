"""How much more memory the system would let this process take."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# Where each version of Linux's control groups is mounted, the file with a group's limit, and the
# line of its memory.stat that counts what cannot be reclaimed.
_VERSION_1 = ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss")
_VERSION_2 = ("/sys/fs/cgroup", "memory.max", "anon")


def memory_left() -> float:
    """Return the least of what the machine, the control groups and the resource limits leave."""
    import psutil  # Small problems never ask.

    used = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().available, *_left_in_groups(used.rss)]
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        data = getattr(used, "data", 0)
        for kind, size in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, data)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                rooms.append(limit - size)
    return float(max(min(rooms), 0))


def _left_in_groups(resident: float) -> Iterator[float]:
    """Yield what each of this process's groups leaves. Slurm and systemd limit a parent group."""
    for line in _read(Path("/proc/self/cgroup")).splitlines() or ["0::/"]:
        _, controllers, own = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, usage = _VERSION_1 if controllers else _VERSION_2
        for group in (PurePosixPath(own), *PurePosixPath(own).parents):
            folder = Path(mount, *group.parts[1:])
            limit = _read(folder / limit_file).strip()
            statistics = dict(each.split() for each in _read(folder / "memory.stat").splitlines())
            used = max(resident, float(statistics.get(usage, 0)))
            yield float(limit) - used if limit.isdecimal() else math.inf


def _read(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
