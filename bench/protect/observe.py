"""What /proc and `rrmm status` say of a process and its descendants."""

import json
import os
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from mmap import PAGESIZE
from pathlib import Path

import workspace

MIB = 1 << 20
GONE = (FileNotFoundError, ProcessLookupError)


def tree(pid: int) -> list[int]:
    found = [pid]
    with suppress(*GONE):
        for task in Path(f"/proc/{pid}/task").iterdir():
            with suppress(*GONE):
                for child in (task / "children").read_text().split():
                    found += tree(int(child))
    return found


def size_of(file: str, *fields: str) -> int:
    """The sum of some lines of a file in /proc, in bytes; 0 if the process has ended."""
    with suppress(*GONE):
        sizes = re.findall(r"^(\w+):\s+(\d+) kB", Path("/proc", file).read_text(), re.MULTILINE)
        return sum(int(size) * 1024 for name, size in sizes if name in fields)
    return 0


def resident_runs(pid: int) -> Iterator[range]:
    """The addresses of its writable private pages that are in RAM."""
    maps = Path(f"/proc/{pid}/maps").read_text()
    with open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pagemap:
        for bounds in re.findall(r"^(\w+)-(\w+) rw-p", maps, re.MULTILINE):
            first, end = (int(bound, 16) // PAGESIZE for bound in bounds)
            entries = memoryview(os.pread(pagemap.fileno(), (end - first) * 8, first * 8)).cast("Q")
            for present, run in groupby(entries, lambda entry: entry >> 63):
                end = first + len(list(run))
                if present:
                    yield range(first * PAGESIZE, end * PAGESIZE)
                first = end


def is_running(pid: int) -> bool:
    return size_of(f"{pid}/status", "VmRSS") != 0


def program_memory(pid: int) -> int:
    """All but the pages of files. What the processes share counts once."""
    return sum(
        size_of(f"{each}/smaps_rollup", "Pss_Anon", "Pss_Shmem")
        + size_of(f"{each}/status", "VmPTE")
        for each in tree(pid)
    )


def monitor_memory(pid: int) -> int:
    return size_of(f"{pid}/status", "RssAnon", "RssShmem", "VmPTE")


def cpu_seconds(pid: int) -> float:
    """Of all its threads, by the clock that clock_getcpuclockid(3) gives."""
    return time.clock_gettime(~pid << 3 | 2)


def program_cpu_seconds(pid: int) -> float:
    seconds = 0.0
    for each in tree(pid):
        with suppress(OSError):
            seconds += cpu_seconds(each)
    return seconds


@dataclass(frozen=True)
class Status:
    """Summed over processes. One that is not protected counts as memory that is not covered."""

    monitor: int  # its process number, or 0
    covered: float  # of writable private memory
    covered_of_resident: float
    pass_seconds: float
    faults: int  # corrected or not
    checked_bytes: int
    cpu_ns: int


def status(*pids: int) -> Status:
    command = [workspace.path(workspace.RRMM), "status", "--json", *map(str, pids)]
    rows = []
    # A flip can make the monitor hang, or garble its answer.
    with suppress(subprocess.TimeoutExpired, ValueError):
        lines = subprocess.run(command, capture_output=True, check=False, timeout=10).stdout
        rows = [json.loads(line) for line in lines.splitlines()]
    others = set(pids) - {row["pid"] for row in rows}

    def total(key: str) -> int:
        return sum(int(row[key]) for row in rows)

    def share(part: str, whole: str, field: str) -> float:
        unprotected = sum(size_of(f"{pid}/status", field) for pid in others)
        return total(part) / max(total(whole) + unprotected, 1)

    return Status(
        monitor=rows[0]["monitor_pid"] if rows else 0,
        covered=share("resting_bytes", "private_bytes", "RssAnon"),
        covered_of_resident=share("covered_bytes", "resident_bytes", "VmRSS"),
        pass_seconds=max((row["pass_ms"] for row in rows), default=0) / 1000,
        faults=total("corrected") + total("uncorrectable"),
        checked_bytes=total("checked_bytes"),
        cpu_ns=total("cpu_ns"),
    )


def monitor_of(pid: int) -> int:
    monitor = status(pid).monitor
    if monitor == 0:
        raise SystemExit(f"rrmm status shows no monitor for process {pid}")
    return monitor
