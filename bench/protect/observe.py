"""What /proc says of a process: its memory, how much of that rests, and its processor time."""

import array
import os
import re
from pathlib import Path

# As in src/malloc/protect/layout.h.
PAGE = 4096
REGION_PAGES = 512
SHADOW_PAGES = 554
PRESENT = 1 << 63
CHECK_SHARE = 0.08  # of what is sealed

MAPPING = re.compile(
    r"^(\w+)-(\w+) \S+ \S+ \S+ \d+ *(.*)\n(?s:.*?)^Rss: +(\d+)(?s:.*?)^VmFlags:(.*)", re.MULTILINE
)


def resting_pages(pagemap: int, start: int, end: int) -> int:
    entries = array.array("Q", os.pread(pagemap, (end - start) // PAGE * 8, start // PAGE * 8))
    return sum(
        entry >= PRESENT
        for first in range(0, len(entries), SHADOW_PAGES)
        for entry in entries[first : first + REGION_PAGES]
    )


def resting_share(pid: int) -> float:
    """Of all anonymous memory but the main stack and check data."""
    resting = awake = code = 0
    with open(f"/proc/{pid}/pagemap", "rb") as pagemap:
        for start, end, name, kib, flags in MAPPING.findall(Path(f"/proc/{pid}/smaps").read_text()):
            if " uw" in flags and " um" not in flags:
                resting += resting_pages(pagemap.fileno(), int(start, 16), int(end, 16))
            elif name in ("", "[heap]"):
                awake += int(kib) * 1024 // PAGE
            elif " ex" in flags:
                code += int(kib) * 1024 // PAGE
    return resting / max(resting + max(awake - code * CHECK_SHARE, 0), 1)


def memory_mib(pid: int) -> tuple[float, float]:
    """Its own memory with its page tables, and the pages of files that it shares with others."""
    status = Path(f"/proc/{pid}/status").read_text()
    kib = {name: int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", status)}
    return (kib["RssAnon"] + kib["VmPTE"]) / 1024, kib["RssFile"] / 1024


def cpu_seconds(pid: int) -> float:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9
