"""What --protect covers and costs, in services and batch programs. README.md gives the method."""

import argparse
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import observe
import services
from services import ENVIRONMENT, HERE, on_rrmm

LEAST_SHARE = 0.95
MOST_SETTLING_SECONDS = 30
MOST_CPU = 0.05
MOST_MEMORY = 1.10
MOST_SLOWDOWN = 1.10


@dataclass
class Figures:
    settled: float | None
    share: float
    cpu: float
    memory: float
    files: float
    latencies: list[float]


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def measure_service(command: list[str], warm_up: int, seconds: int) -> Figures:
    with services.serving(command, seed=1) as client:
        settled = None
        began = time.monotonic()
        for _ in range(warm_up):
            client.traffic(1)
            if settled is None and observe.resting_share(client.pid) >= LEAST_SHARE:
                settled = time.monotonic() - began
        shares, latencies = [], []
        began, cpu = time.monotonic(), observe.cpu_seconds(client.pid)
        for _ in range(seconds):
            latencies += client.traffic(1)
            shares.append(observe.resting_share(client.pid))
        cpu = (observe.cpu_seconds(client.pid) - cpu) / (time.monotonic() - began)
        memory, files = observe.memory_mib(client.pid)
        client.ask(range(services.RECORDS), write=False)
        if client.wrong:
            sys.exit(f"{len(client.wrong)} wrong answers from {command}")
        return Figures(settled, statistics.mean(shares), cpu, memory, files, sorted(latencies))


def last_cells(figures: Figures) -> str:
    times = figures.latencies
    microseconds = (times[int(rank * (len(times) - 1))] * 1e6 for rank in (0.5, 0.99, 1))
    return " | ".join(f"{figure:.0f}" for figure in (figures.files, *microseconds))


def report_services(build: Path, chosen: list[str], warm_up: int, seconds: int) -> None:
    print(
        "| service | at rest | settles, s | one core | own MiB | shared MiB | p50, µs | p99 | max | bars |"
    )
    print("| ---" + " | ---:" * 8 + " | --- |")
    for name, command in services.commands(build).items():
        if chosen and name not in chosen:
            continue
        plain = measure_service(on_rrmm(build, False, command), 1, seconds)
        print(f"| {name} | | | {plain.cpu:.1%} | {plain.memory:.0f} | {last_cells(plain)} | |")
        kept = measure_service(on_rrmm(build, True, command), warm_up, seconds)
        bars = (
            f"at rest {verdict(kept.share >= LEAST_SHARE)}, "
            f"settling {verdict((kept.settled or 1e9) <= MOST_SETTLING_SECONDS)}, "
            f"CPU {verdict(kept.cpu - plain.cpu <= MOST_CPU)}, "
            f"memory {verdict(kept.memory <= plain.memory * MOST_MEMORY)}"
        )
        print(
            f"| {name}, protected | {kept.share:.1%} "
            f"| {'never' if kept.settled is None else round(kept.settled)} | {kept.cpu:.1%} "
            f"| {kept.memory:.0f} ({kept.memory / plain.memory - 1:+.1%}) "
            f"| {last_cells(kept)} | {bars} |",
            flush=True,
        )


def batch_programs(build: Path) -> dict[str, list[str]]:
    inputs = HERE.parent / "malloc/programs"
    known = {
        "write": [str(build / "bench/protect/batch"), "write"],
        "read": [str(build / "bench/protect/batch"), "read"],
        "python": [sys.executable, str(inputs / "documents.py")],
        "perl": ["perl", str(inputs / "logs.pl")],
        "sqlite": ["sqlite3", "-bail", ":memory:", f".read '{inputs / 'orders.sql'}'"],
        "g++": ["g++", "-fsyntax-only", str(inputs / "templates.cc")],
    }
    return {name: command for name, command in known.items() if shutil.which(command[0])}


def timed(command: list[str]) -> tuple[float, bytes]:
    began = time.perf_counter()
    output = subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - began, output


def mean_share(command: list[str]) -> float:
    """Over the run, in the program or in the child that does its work."""
    shares = []
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            time.sleep(0.1)
            try:
                children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
                shares.append(observe.resting_share([*map(int, children.split()), process.pid][0]))
            except OSError:  # it has just ended
                pass
    return statistics.mean(shares or [0])


def report_batch(build: Path, chosen: list[str], repeats: int) -> None:
    print("\n| batch program | seconds | protected | ratio | at rest | bar |")
    print("| --- | ---: | ---: | ---: | ---: | --- |")
    for name, command in batch_programs(build).items():
        if chosen and name not in chosen:
            continue
        runs = [timed(on_rrmm(build, turn % 2 == 1, command)) for turn in range(2 * repeats)]
        if len({output for _, output in runs}) != 1:
            sys.exit(f"the results of {name} differ")
        plain, kept = (statistics.median(run[0] for run in runs[side::2]) for side in (0, 1))
        print(
            f"| {name} | {plain:.2f} | {kept:.2f} | {kept / plain:.2f} "
            f"| {mean_share(on_rrmm(build, True, command)):.0%} "
            f"| {verdict(kept <= plain * MOST_SLOWDOWN)} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="services and batch programs; default: all")
    add("--build", type=Path, default=Path(), metavar="DIR", help="the build directory")
    add("--warm-up", type=int, default=MOST_SETTLING_SECONDS, metavar="SECONDS")
    add("--seconds", type=int, default=15, help="of traffic that is measured; default: 15")
    add("--repeats", type=int, default=3, metavar="N", help="of a batch program; default: 3")
    options = parser.parse_args()
    build = options.build.resolve()
    if unknown := set(options.names) - {*services.commands(build), *batch_programs(build)}:
        parser.error(f"there is no {', '.join(sorted(unknown))}")
    if subprocess.run(on_rrmm(build, True, ["true"]), check=False).returncode != 0:
        print("The costs of --protect are left out.")
        return
    report_services(build, options.names, options.warm_up, options.seconds)
    report_batch(build, options.names, options.repeats)


if __name__ == "__main__":
    main()
