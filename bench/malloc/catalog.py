"""What is measured: the allocators, and the workloads of each suite."""

import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

OURS = "rrmm"
BASELINE = "glibc"
REALTIME = "realtime"
NO_HUGE = "no-huge"
PACKAGED_PEERS = {  # name: (library, Debian package)
    "mimalloc": ("libmimalloc.so.2", "libmimalloc2.0"),
    "jemalloc": ("libjemalloc.so.2", "libjemalloc2"),
    "tcmalloc": ("libtcmalloc_minimal.so.4", "libtcmalloc-minimal4"),
}

SYNTHETIC = "synthetic"
PROGRAMS = "programs"
MIMALLOC_BENCH = "mimalloc-bench"
SCALES = "scales"
PAUSES = "pauses"  # Its times are those of one call.

USUAL_HEAP = "live-1x"
TENFOLD_HEAP = "live-10x"


@dataclass(frozen=True)
class Mode:
    """Our allocator with a setting. It is compared with our allocator alone, on these suites."""

    options: str  # {heap} stands for twice the peak RSS that the workload has without it.
    suites: tuple[str, ...]

    def needs_a_plain_run(self) -> bool:
        return "{heap}" in self.options


MODES = {
    "harden": Mode("harden=1", (PROGRAMS, MIMALLOC_BENCH)),
    "profile": Mode("profile=heap", (PROGRAMS, MIMALLOC_BENCH)),
    "protect": Mode("protect=1", (PROGRAMS,)),
    REALTIME: Mode("realtime={heap}M", (PROGRAMS, MIMALLOC_BENCH)),
    NO_HUGE: Mode("huge=never", (PAUSES,)),
}


@dataclass(frozen=True)
class Score:
    """How to read a time from the output of a workload whose wall time says nothing."""

    pattern: str
    work: float | None = None  # If set, the figure is a rate, and the time is work / rate.

    def seconds(self, output: str) -> float | None:
        found = re.search(self.pattern, output, re.MULTILINE)
        if not found or float(found[1]) == 0:
            return None
        return self.work / float(found[1]) if self.work else float(found[1])


@dataclass(frozen=True)
class Workload:
    suite: str
    name: str
    command: tuple[str, ...]
    score: Score | None = None

    def times_itself(self) -> bool:
        return self.score is not None and self.score.work is None


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def packaged_peers() -> dict[str, str]:
    """The peers that the system has, as name: library."""
    ldconfig = shutil.which("ldconfig") or "/sbin/ldconfig"
    cache = subprocess.run([ldconfig, "-p"], capture_output=True, text=True, check=False).stdout
    peers = {}
    for name, (library, package) in PACKAGED_PEERS.items():
        if found := re.search(rf"\s{re.escape(library)} .* => (.*)", cache):
            peers[name] = found[1]
        else:
            note(f"{name} is left out: install {package}")
    return peers


def generated(suite: str, program: Path, arguments: dict[str, str]) -> list[Workload]:
    return [
        Workload(suite, name, (str(program), *words.split()), Score(r"^time: (\S+)"))
        for name, words in arguments.items()
    ]


def synthetic(program: Path) -> list[Workload]:
    arguments = {
        "fixed-64": "fixed 1 64 30000000",
        "fixed-256": "fixed 1 256 20000000",
        "random-1k": "random 1 1024 10000 10000000",
        "random-4k": "random 1 4096 10000 5000000",
        "random-64k": "random 1 65536 2000 1000000",
        "threads-1": "random 1 256 20000 12000000",
        "threads-2": "random 2 256 20000 12000000",
        "threads-20": "random 20 256 20000 12000000",
        "threads-100": "random 100 256 20000 12000000",
        "fixed-4k-20": "fixed 20 4096 400000",
        "fixed-4k-100": "fixed 100 4096 400000",
        "fixed-64k-10": "fixed 10 65536 24000",
        "random-4k-20": "random 20 4096 10000 4000000",
        "random-4k-100": "random 100 4096 10000 4000000",
        "random-64k-10": "random 10 65536 2000 1000000",
        "producer-consumer": "handoff 1 256 3000000",
        "thread-churn": "churn 4 512 800",
        USUAL_HEAP: "live 512 100000 6000000",
        TENFOLD_HEAP: "live 512 1000000 6000000",
    }
    for call in ("malloc", "calloc", "realloc", "free"):
        arguments[f"sweep-{call}"] = f"sweep-{call} 1048576"
    return generated(SYNTHETIC, program, arguments)


def scales(program: Path) -> list[Workload]:
    """One pattern at several sizes, since any threshold hides a cliff."""
    arguments = {f"batches-{mib}m": f"batches 16384 1048576 {mib}" for mib in (4, 16, 64)}
    for mib in (2, 10, 50, 250):  # Blocks have a mean size of 512 bytes.
        arguments[f"rebuild-{mib}m"] = f"rebuild 1024 {mib * 2048} {500 // mib}"
    for rounds in (10, 300):
        arguments[f"rebuild-64k-x{rounds}"] = f"rebuild 65536 1600 {rounds}"
    arguments["rebuild-64k-160m"] = "rebuild 65536 5120 8"
    for mib in (1, 4, 16):
        arguments[f"random-{mib}m"] = f"random 1 {mib << 20} 32 {8192 // mib}"
    return generated(SCALES, program, arguments)


def pauses(program: Path, runs: int, full: bool) -> list[Workload]:
    sizes = {"4k": 4096} | ({"256": 256, "256k": 262144} if full else {})
    arguments = {
        f"{order}-{label}": f"pause-{order} {size} 2048 {runs}"
        for label, size in sizes.items()
        for order in ("in-order", "at-random", "thinned")
    }
    return generated(PAUSES, program, arguments)


def programs() -> list[Workload]:
    inputs = Path(__file__).resolve().parent / "programs"
    source = str(inputs / "templates.cc")
    commands = {
        "python": (sys.executable, str(inputs / "documents.py")),
        "perl": ("perl", str(inputs / "logs.pl")),
        "sqlite": ("sqlite3", "-bail", ":memory:", f".read '{inputs / 'orders.sql'}'"),
        "g++": ("g++", "-fsyntax-only", source),
        "clang++": ("clang++", "-S", "-emit-llvm", "-o", "-", source),
    }
    return [Workload(PROGRAMS, name, command) for name, command in commands.items()]


def mimalloc_bench(folder: Path, threads: int, full: bool) -> list[Workload]:
    """With `full`, the arguments are mimalloc-bench's own; otherwise some runs are cut short."""

    def length(short: int, usual: int) -> int:
        return usual if full else short

    semiprime = length(
        2100000000000000080900000000000000143, 17545186520507317056371138836327483792789528
    )
    arguments = {
        "cfrac": f"{semiprime}",
        "espresso": "",
        "alloc-test": f"{threads}",
        "larson": f"{length(1, 5)} 8 1000 5000 100 4141 {threads}",
        "xmalloc-test": f"-w {threads} -t {length(1, 5)} -s 64",
        "cache-scratch": f"{threads} {length(300, 1000)} 1 2000000 {threads}",
        "malloc-large": "",
        "mstress": f"{threads} 50 25",
        "rptest": f"{threads} 0 1 2 {length(100, 500)} 1000 100 8 16000",
        "glibc-simple": "",
        "glibc-thread": f"{threads}",
    }
    inputs = {"espresso": [str(folder / "largest.espresso")]}
    scores = {
        "larson": Score(r"Throughput = *(\d+)", work=1e9),
        "xmalloc-test": Score(r"free/sec: ([\d.]+) M", work=100),
        "rptest": Score(r"(\d+) memory ops/CPU second", work=2e6),
        "glibc-thread": Score(r"(\d+) iterations", work=1e9),
    }
    return [
        Workload(
            MIMALLOC_BENCH,
            name,
            (str(folder / name), *words.split(), *inputs.get(name, [])),
            scores.get(name),
        )
        for name, words in arguments.items()
    ]


def mimalloc_bench_scales(folder: Path, threads: int) -> list[Workload]:
    return [
        Workload(SCALES, f"mstress-{load}", (str(folder / "mstress"), *map(str, arguments)))
        for load, rounds in ((10, 100), (200, 25), (600, 4))
        for arguments in [(threads, load, rounds)]
    ]
