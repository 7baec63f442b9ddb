"""What --protect covers and costs in services under traffic."""

import math
import re
import socket
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import observe
import services
from observe import MIB
from services import Client, Service, Traffic
from table import Table, verdict

LEAST_COVERED = 0.90
MOST_SETTLING_SECONDS = 5
MOST_CPU = 0.05
MOST_MEMORY = 1.10
MOST_LATENCY = 1.10
LEAST_OF_RATE = 0.95

WARM_UP_SECONDS = 5
BUSIEST_RATE = 20_000  # at which coverage has no target
SNAPSHOT_RATE = 5000
SNAPSHOT_SECONDS = 4

RUNS = {
    **{f"redis-{rate}": ("redis", rate) for rate in (200, 5000, BUSIEST_RATE)},
    **{name: (name, 2000) for name in ("Python", "node", "Java", "C", "PostgreSQL", "nginx")},
}

TABLE = Table(
    "service",
    "requests/s",
    "covered",
    "of RSS",
    "90% after, s",
    "pass, s",
    "one core",
    "MiB",
    "p50, µs",
    "p99, µs",
    "targets",
)
SNAPSHOT_TABLE = Table(
    "redis BGSAVE", "fork, ms", "p99, µs", "covered before", "least", "at the end", "snapshot"
)


@dataclass
class Figures:
    traffic: Traffic
    cpu: float  # the share of one core, without the monitor's
    memory: float  # the same, in bytes
    monitor_cpu: float
    monitor_memory: float
    settled: float  # seconds, or infinity
    samples: list[observe.Status]


def require_no_fault(client: Client, protect: bool) -> None:
    """No bit is flipped here, so a wrong answer or a repair is a bug."""
    client.verify()
    faults = observe.status(*observe.tree(client.pid)).faults if protect else 0
    if client.wrong != 0 or faults != 0:
        sys.exit(f"with no flip injected: {client.wrong} wrong answers and {faults} faults found")


def measure(service: Service, rate: int, protect: bool, seconds: int) -> Figures:
    with services.serving(service, protect) as client:
        started = time.monotonic()
        monitor = observe.monitor_of(client.pid) if protect else 0
        samples: list[observe.Status] = []
        settled = math.inf

        def sample() -> None:
            nonlocal settled
            if protect:
                samples.append(observe.status(*observe.tree(client.pid)))
                if settled == math.inf and samples[-1].covered >= LEAST_COVERED:
                    settled = time.monotonic() - started

        def clocks() -> tuple[float, float, float]:
            of_monitor = observe.cpu_seconds(monitor) if protect else 0
            return time.monotonic(), observe.program_cpu_seconds(client.pid), of_monitor

        client.traffic(rate, WARM_UP_SECONDS, 0.2, sample)
        samples.clear()
        before = clocks()
        traffic = client.traffic(rate, seconds, 0.9, sample)
        elapsed, cpu, monitor_cpu = (now - then for now, then in zip(clocks(), before))
        memory = observe.program_memory(client.pid)
        monitor_memory = observe.monitor_memory(monitor) if protect else 0
        require_no_fault(client, protect)
    return Figures(
        traffic, cpu / elapsed, memory, monitor_cpu / elapsed, monitor_memory, settled, samples
    )


def median_of(runs: list[Figures]) -> Figures:
    """Each figure's own median, and the samples of all the runs."""

    def median(figure: Callable[[Figures], float]) -> float:
        return statistics.median(map(figure, runs))

    return Figures(
        Traffic(
            median(lambda run: run.traffic.rate),
            median(lambda run: run.traffic.median),
            median(lambda run: run.traffic.p99),
        ),
        median(lambda run: run.cpu),
        median(lambda run: run.memory),
        median(lambda run: run.monitor_cpu),
        median(lambda run: run.monitor_memory),
        median(lambda run: run.settled),
        [sample for run in runs for sample in run.samples],
    )


def report(run: str, seconds: int, repeats: int) -> None:
    """Runs it in pairs, and changes which of the two goes first."""
    name, rate = RUNS[run]
    if not (service := services.installed(name)):
        return
    runs: dict[bool, list[Figures]] = {False: [], True: []}
    for turn in range(2 * repeats):
        protect = turn % 4 in (1, 2)
        runs[protect].append(measure(service, rate, protect, seconds))
    plain, kept = median_of(runs[False]), median_of(runs[True])
    TABLE.row(
        name,
        f"{plain.traffic.rate:.0f}",
        "",
        "",
        "",
        "",
        f"{plain.cpu:.1%}",
        f"{plain.memory / MIB:.1f}",
        f"{plain.traffic.median:.1f}",
        f"{plain.traffic.p99:.0f}",
    )
    covered = statistics.mean(sample.covered for sample in kept.samples)
    cpu = kept.cpu + kept.monitor_cpu - plain.cpu
    memory = (kept.memory + kept.monitor_memory) / plain.memory
    latency = kept.traffic.median / plain.traffic.median
    targets = verdict(
        rate=min(plain.traffic.rate, kept.traffic.rate) >= rate * LEAST_OF_RATE,
        covered=rate == BUSIEST_RATE or covered >= LEAST_COVERED,
        settling=rate == BUSIEST_RATE or kept.settled <= MOST_SETTLING_SECONDS,
        CPU=cpu <= MOST_CPU,
        memory=memory <= MOST_MEMORY,
        latency=latency <= MOST_LATENCY,
    )
    TABLE.row(
        f"{name}, protected",
        f"{kept.traffic.rate:.0f}",
        f"{covered:.1%}",
        f"{statistics.mean(sample.covered_of_resident for sample in kept.samples):.1%}",
        "never" if kept.settled == math.inf else f"{kept.settled:.1f}",
        f"{statistics.mean(sample.pass_seconds for sample in kept.samples):.2f}",
        f"{kept.cpu:.1%} + {kept.monitor_cpu:.1%} ({cpu:+.1%})",
        f"{kept.memory / MIB:.1f} + {kept.monitor_memory / MIB:.1f} ({memory - 1:+.1%})",
        f"{kept.traffic.median:.1f} ({latency - 1:+.0%})",
        f"{kept.traffic.p99:.0f}",
        targets if service.mostly_private else "none",
    )


def ask_redis(client: Client, command: str) -> dict[str, str]:
    """The fields in the answer, which comes on a connection of its own."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(10)
        connection.connect(str(client.directory / "socket"))
        connection.sendall(f"{command}\r\nQUIT\r\n".encode())
        with connection.makefile() as answer:
            return dict(re.findall(r"^(\w+):(\S+)", answer.read(), re.MULTILINE))


def report_snapshot_run(service: Service, protect: bool) -> None:
    with services.serving(service, protect) as client:
        shares: list[float] = []

        def sample() -> None:
            if protect:
                shares.append(observe.status(client.pid).covered)

        client.traffic(SNAPSHOT_RATE, WARM_UP_SECONDS if protect else 1)
        sample()
        ask_redis(client, "BGSAVE")
        traffic = client.traffic(SNAPSHOT_RATE, SNAPSHOT_SECONDS, 0.1, sample)
        info = ask_redis(client, "INFO")
        saved = (client.directory / "dump.rdb").exists()
        require_no_fault(client, protect)
    SNAPSHOT_TABLE.row(
        "protected" if protect else "unprotected",
        f"{int(info['latest_fork_usec']) / 1000:.1f}",
        f"{traffic.p99:.0f}",
        *(
            [f"{share:.1%}" for share in (shares[0], min(shares), shares[-1])]
            if protect
            else [""] * 3
        ),
        "saved" if saved else f"not saved within {SNAPSHOT_SECONDS} s",
    )


def report_snapshot() -> None:
    if service := services.installed("redis"):
        report_snapshot_run(service, False)
        report_snapshot_run(service, True)
