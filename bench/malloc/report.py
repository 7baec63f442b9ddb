"""The results as Markdown: a table for each suite and metric, then each bar, met or missed."""

from collections.abc import Iterable, Iterator

from catalog import BASELINE, OURS, PROGRAMS, TENFOLD_HEAP, USUAL_HEAP
from results import METRICS, RSS, TIME, Metric, Results

# Each bar is the most that a ratio may be.
MEAN_TIME_BAR = 0.95
PROGRAMS_MEAN_TIME_BAR = 1.00
MEAN_RSS_BAR = 1.05
WORKLOAD_TIME_BAR = 1.15
FLAT_COST_BAR = 1.25

Row = list[str]


def table(head: Row, rows: Iterable[Row]) -> str:
    body = [head, *rows]
    widths = [max(len(row[column]) for row in body) for column in range(len(head))]
    body.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in body)


def metric_table(results: Results, metric: Metric, workloads: list[str]) -> str:
    def cell(workload: str, allocator: str) -> str:
        median = results.median(metric, workload, allocator)
        text = f"{float(f'{median:.3g}'):g} ±{results.spread(metric, workload, allocator):.0%}"
        if allocator == BASELINE:
            return text
        return f"{text} ({results.ratio(metric, workload, allocator):.2f})"

    names = results.allocators
    rows = [[workload, *(cell(workload, name) for name in names)] for workload in workloads]
    means = [f"**{results.mean_ratio(metric, workloads, name):.2f}**" for name in names]
    return table([f"{metric.title}, {metric.unit}", *names], [*rows, ["geometric mean", *means]])


def bar(suite: str, what: str, ratio: float, limit: float, against: str) -> Row:
    verdict = "met" if ratio <= limit else "MISSED"
    return [suite, what, f"{limit:.2f}", f"{ratio:.3f} {against}", verdict]


def suite_bars(results: Results, suite: str, workloads: list[str]) -> Iterator[Row]:
    peers = [name for name in results.allocators if name != OURS]

    def against_fastest(some: list[str]) -> tuple[float, str]:
        best, peer = min((results.mean_ratio(TIME, some, name), name) for name in peers)
        return results.mean_ratio(TIME, some, OURS) / best, peer

    ratio, peer = against_fastest(workloads)
    limit = PROGRAMS_MEAN_TIME_BAR if suite == PROGRAMS else MEAN_TIME_BAR
    yield bar(suite, "mean time, to the best peer", ratio, limit, f"of {peer}")

    ratio = results.mean_ratio(RSS, workloads, OURS)
    yield bar(suite, "mean peak RSS", ratio, MEAN_RSS_BAR, f"of {BASELINE}")

    # The worst workload is always shown, and with it every other that misses.
    ranked = sorted(((*against_fastest([name]), name) for name in workloads), reverse=True)
    for rank, (ratio, peer, name) in enumerate(ranked):
        if rank == 0 or ratio > WORKLOAD_TIME_BAR:
            what = "each workload, to its fastest peer"
            yield bar(suite, what, ratio, WORKLOAD_TIME_BAR, f"of {peer} on {name}")

    if USUAL_HEAP in workloads and TENFOLD_HEAP in workloads:
        ratio = results.median(TIME, TENFOLD_HEAP, OURS) / results.median(TIME, USUAL_HEAP, OURS)
        yield bar(suite, "a call at ten times the heap", ratio, FLAT_COST_BAR, f"of {USUAL_HEAP}")


def markdown(results: Results, setting: str) -> str:
    parts = [setting, f"Each cell: median, ± half the range, and (ratio to {BASELINE})."]
    bars: list[Row] = []
    for suite, workloads in results.suites().items():
        parts += [f"### {suite}", *(metric_table(results, each, workloads) for each in METRICS)]
        if OURS in results.allocators:
            bars += suite_bars(results, suite, workloads)
    if bars:
        parts += ["### Bars", table(["suite", "bar", "at most", OURS, "verdict"], bars)]
    if results.failures:
        rows = ([*where, why] for where, why in results.failures.items())
        parts += ["### Failed, and left out above", table(["workload", "allocator", "why"], rows)]
    return "\n\n".join(parts) + "\n"
