"""The samples of a run, and the statistics drawn from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import geometric_mean, median

from catalog import BASELINE, MODES, OURS, PAUSES, Workload


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_mib: float
    faults: int
    points: dict[int, float]  # From a sweep: nanoseconds a call, by size.


@dataclass(frozen=True)
class Metric:
    key: str
    title: str
    unit: str
    of: Callable[[Sample], float]


TIME = Metric("time", "time", "s", lambda sample: sample.seconds)
RSS = Metric("rss", "peak RSS", "MiB", lambda sample: sample.peak_mib)
METRICS = (TIME, RSS)


@dataclass
class Results:
    allocators: list[str]
    modes: list[str]
    workloads: list[Workload]
    one_core: bool  # The allocators run at once on one core, and times are CPU times.
    samples: dict[tuple[str, str], list[Sample]] = field(default_factory=dict)
    failures: dict[tuple[str, str], str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)  # What each real program must print.

    def suites(self) -> dict[str, list[str]]:
        """The names of the workloads by suite. One that failed anywhere cannot be compared."""
        failed = {workload for workload, name in self.failures if name not in MODES}
        suites: dict[str, list[str]] = {}
        for workload in self.workloads:
            if workload.name not in failed:
                suites.setdefault(workload.suite, []).append(workload.name)
        return suites

    def timed_suites(self) -> dict[str, list[str]]:
        return {suite: names for suite, names in self.suites().items() if suite != PAUSES}

    def peers(self) -> list[str]:
        return [name for name in self.allocators if name != OURS]

    def against_fastest(self, workloads: list[str]) -> tuple[float, str]:
        """Our mean time as a share of the fastest peer's, and that peer."""
        best, peer = min((self.mean_ratio(TIME, workloads, name), name) for name in self.peers())
        return self.mean_ratio(TIME, workloads, OURS) / best, peer

    def mode_cost(self, metric: Metric, workloads: list[str], mode: str) -> float | None:
        """The mean ratio to our allocator with no setting; None unless it ran them all."""
        cells = [(workload, mode) for workload in workloads]
        if any(cell not in self.samples or cell in self.failures for cell in cells):
            return None
        return self.mean_ratio(metric, workloads, mode) / self.mean_ratio(metric, workloads, OURS)

    def values(self, metric: Metric, workload: str, allocator: str) -> list[float]:
        return [metric.of(sample) for sample in self.samples[workload, allocator]]

    def median(self, metric: Metric, workload: str, allocator: str) -> float:
        return median(self.values(metric, workload, allocator))

    def spread(self, metric: Metric, workload: str, allocator: str) -> float:
        """Half the range of the samples, as a fraction of their median."""
        values = self.values(metric, workload, allocator)
        return (max(values) - min(values)) / 2 / median(values)

    def ratio(self, metric: Metric, workload: str, allocator: str) -> float:
        return self.median(metric, workload, allocator) / self.median(metric, workload, BASELINE)

    def mean_ratio(self, metric: Metric, workloads: list[str], allocator: str) -> float:
        return geometric_mean(self.ratio(metric, workload, allocator) for workload in workloads)

    def curve(self, workload: str, allocator: str) -> dict[int, float]:
        """The median nanoseconds a call by size; empty unless the workload is a sweep."""
        samples = self.samples[workload, allocator]
        return {size: median(each.points[size] for each in samples) for size in samples[0].points}
