"""The results as Markdown: a table for each suite and metric, then each bar, met or missed."""

from collections.abc import Iterable, Iterator
from statistics import geometric_mean

from catalog import BASELINE, MIMALLOC_BENCH, OURS, PAUSES, PROGRAMS, REALTIME
from catalog import NO_HUGE, TENFOLD_HEAP, USUAL_HEAP
from results import METRICS, RSS, TIME, Metric, Results

# Each bar is the most that a ratio may be.
MEAN_TIME_BAR = 0.95
EACH_TIME_BAR = 1.10
REALTIME_MEAN_BAR = 1.00
REALTIME_EACH_BAR = 2.00
MEAN_RSS_BAR = 1.00
BASELINE_TIME_BAR = 1.00
FLAT_COST_BAR = 1.25
BATCH_BAR = 1.30
MODE_BARS = {"harden": 1.05, "profile": 1.03}
PAUSE_BAR_MS = 5

BATCH_PEER = "tcmalloc"
BATCH_WORKLOADS = ("batches-", "sweep-malloc", "sweep-free")

Row = list[str]


def figure(value: float) -> str:
    """To three digits, with no exponent."""
    return f"{float(f'{value:.3g}'):g}"


def table(head: Row, rows: Iterable[Row]) -> str:
    body = [head, *rows]
    widths = [max(len(row[column]) for row in body) for column in range(len(head))]
    body.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in body)


def metric_table(results: Results, metric: Metric, workloads: list[str]) -> str:
    def cell(workload: str, allocator: str) -> str:
        median = results.median(metric, workload, allocator)
        text = f"{figure(median)} ±{results.spread(metric, workload, allocator):.0%}"
        if allocator == BASELINE:
            return text
        return f"{text} ({results.ratio(metric, workload, allocator):.2f})"

    names = results.allocators
    rows = [[workload, *(cell(workload, name) for name in names)] for workload in workloads]
    means = [f"**{results.mean_ratio(metric, workloads, name):.2f}**" for name in names]
    return table([f"{metric.title}, {metric.unit}", *names], [*rows, ["geometric mean", *means]])


def pause_ms(results: Results, workload: str, allocator: str) -> float:
    return 1000 * results.median(TIME, workload, allocator)


def ran_without_huge_pages(results: Results, workloads: list[str]) -> bool:
    return results.mode_cost(TIME, workloads, NO_HUGE) is not None


def pause_table(results: Results, workloads: list[str]) -> str:
    names = results.allocators + [NO_HUGE] * ran_without_huge_pages(results, workloads)
    rows = (
        [each, *(figure(pause_ms(results, each, name)) for name in names)] for each in workloads
    )
    return table(["longest call, ms", *names], rows)


def mode_table(results: Results, each_workload: bool) -> str:
    """The cost of each mode over a suite, and perhaps on each workload."""

    def cell(workloads: list[str], mode: str) -> str:
        costs = [results.mode_cost(metric, workloads, mode) for metric in METRICS]
        return " / ".join(f"{cost:.2f}" for cost in costs if cost is not None)

    modes = [mode for mode in results.modes if mode != NO_HUGE]  # That is in pause_table.
    rows = []
    for suite, workloads in results.timed_suites().items():
        groups = [(name, [name]) for name in workloads if each_workload] + [(suite, workloads)]
        rows += [[label, *(cell(some, mode) for mode in modes)] for label, some in groups]
    return table([f"time / RSS, to {OURS}", *modes], (row for row in rows if any(row[1:])))


def realtime_ratios(results: Results, workloads: list[str]) -> dict[str, float]:
    """Real-time mode's time to glibc's, by workload; empty unless it ran them all."""
    if results.mode_cost(TIME, workloads, REALTIME) is None:
        return {}
    return {name: results.ratio(TIME, name, REALTIME) for name in workloads}


def realtime_table(results: Results) -> str:
    rows = []
    for suite, workloads in results.timed_suites().items():
        if ratios := realtime_ratios(results, workloads):
            each = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
            rows.append([suite, f"{geometric_mean(ratios.values()):.2f}", each])
    return table([f"{REALTIME}: time, to {BASELINE}", "mean", "each"], rows)


def bar(suite: str, what: str, value: float, limit: float, against: str) -> Row:
    verdict = "met" if value <= limit else "MISSED"
    return [suite, what, f"{limit:.2f}", f"{value:.3f} {against}", verdict]


def each_bar(suite: str, what: str, ratios: dict[str, float], limit: float) -> Iterator[Row]:
    """The worst workload is always shown, and with it every other that misses."""
    for rank, name in enumerate(sorted(ratios, key=ratios.__getitem__, reverse=True)):
        if rank == 0 or ratios[name] > limit:
            yield bar(suite, what, ratios[name], limit, f"on {name}")


def suite_bars(results: Results, suite: str, workloads: list[str]) -> Iterator[Row]:
    if suite in (PROGRAMS, MIMALLOC_BENCH):
        ratio, peer = results.against_fastest(workloads)
        yield bar(suite, "mean time, to the best peer", ratio, MEAN_TIME_BAR, f"of {peer}")
        ratio = results.mean_ratio(RSS, workloads, OURS)
        yield bar(suite, "mean peak RSS", ratio, MEAN_RSS_BAR, f"of {BASELINE}")

    if suite == MIMALLOC_BENCH:
        ratios = {name: results.against_fastest([name])[0] for name in workloads}
        yield from each_bar(suite, "each workload, to the best peer", ratios, EACH_TIME_BAR)
    ratios = {name: results.ratio(TIME, name, OURS) for name in workloads}
    yield from each_bar(suite, f"each workload, to {BASELINE}", ratios, BASELINE_TIME_BAR)

    if ratios := realtime_ratios(results, workloads):
        ratio = geometric_mean(ratios.values())
        yield bar(suite, f"mean time with {REALTIME}", ratio, REALTIME_MEAN_BAR, f"of {BASELINE}")
        what = f"each workload with {REALTIME}, to {BASELINE}"
        yield from each_bar(suite, what, ratios, REALTIME_EACH_BAR)

    for name in workloads:
        if name.startswith(BATCH_WORKLOADS) and BATCH_PEER in results.allocators:
            ratio = results.ratio(TIME, name, OURS) / results.ratio(TIME, name, BATCH_PEER)
            yield bar(suite, f"batches, to {BATCH_PEER}", ratio, BATCH_BAR, f"on {name}")

    if USUAL_HEAP in workloads and TENFOLD_HEAP in workloads:
        ratio = results.median(TIME, TENFOLD_HEAP, OURS) / results.median(TIME, USUAL_HEAP, OURS)
        yield bar(suite, "a call at ten times the heap", ratio, FLAT_COST_BAR, f"of {USUAL_HEAP}")

    for mode, limit in MODE_BARS.items():
        if cost := results.mode_cost(TIME, workloads, mode):
            yield bar(suite, f"mean time with {mode}", cost, limit, "of that without")


def bars(results: Results) -> Iterator[Row]:
    for suite, workloads in results.timed_suites().items():
        yield from suite_bars(results, suite, workloads)
    for name in results.suites().get(PAUSES, []):
        if ran_without_huge_pages(results, [name]):
            longest = pause_ms(results, name, NO_HUGE)
            yield bar(
                PAUSES, f"the longest call with {NO_HUGE}, ms", longest, PAUSE_BAR_MS, f"on {name}"
            )


def failures(results: Results) -> list[str]:
    rows = [[*where, why] for where, why in results.failures.items()]
    heading = "### Failed, and left out above"
    return [heading, table(["workload", "allocator", "why"], rows)] if rows else []


def markdown(results: Results, setting: str) -> str:
    parts = [setting, f"Each cell: median, ± half the range, and (ratio to {BASELINE})."]
    for suite, workloads in results.timed_suites().items():
        parts += [f"### {suite}", *(metric_table(results, each, workloads) for each in METRICS)]
    if pauses := results.suites().get(PAUSES):
        parts += [f"### {PAUSES}", pause_table(results, pauses)]
    if results.modes:
        parts += ["### modes", mode_table(results, each_workload=True)]
    if REALTIME in results.modes:
        parts.append(realtime_table(results))
    if OURS in results.allocators:
        parts += ["### Bars", table(["suite", "bar", "at most", OURS, "verdict"], bars(results))]
    return "\n\n".join(parts + failures(results)) + "\n"
