"""Puts a run's figures in README.md, between the marks there, and its chart beside that."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from catalog import BASELINE, MIMALLOC_BENCH, OURS, PAUSES, REALTIME, note
from report import Row, failures, figure, mode_table, pause_table, realtime_table, table
from results import METRICS, RSS, TIME, Results

NOTABLE = 1.15  # A smaller ratio to the fastest peer is within what one run can tell.


def cell(results: Results, workloads: list[str], allocator: str) -> str:
    ratios = (results.mean_ratio(each, workloads, allocator) for each in METRICS)
    return " / ".join(f"{ratio:.{2 if ratio >= 0.1 else 3}f}" for ratio in ratios)


def summary(results: Results) -> list[str]:
    others = [name for name in results.allocators if name != BASELINE]
    rows = (
        [f"{suite} ({len(workloads)})", *(cell(results, workloads, name) for name in others)]
        for suite, workloads in results.timed_suites().items()
    )
    parts = [table([f"time / RSS, to {BASELINE}", *others], rows)]
    if pauses := results.suites().get(PAUSES):
        parts.append(pause_table(results, pauses))
    if results.modes:
        parts.append(mode_table(results, each_workload=False))
    return parts


def figures(results: Results, setting: str) -> list[str]:
    others = [name for name in results.allocators if name != BASELINE]

    def row(workload: str) -> Row:
        base = " / ".join(figure(results.median(each, workload, BASELINE)) for each in METRICS)
        runs = len(results.samples[workload, OURS])
        spread = f" ±{results.spread(TIME, workload, OURS):.0%}" if runs > 1 else ""
        ratios = (cell(results, [workload], name) for name in others)
        return [workload, f"{runs}{spread}", base, *ratios]

    tables = [
        table([suite, "runs", f"{BASELINE}, s / MiB", *others], map(row, workloads))
        for suite, workloads in results.timed_suites().items()
    ]
    return [setting, *tables, *failures(results)]


def losses(results: Results) -> Iterator[Row]:
    for workloads in results.timed_suites().values():
        for name in workloads:
            ratio, peer = results.against_fastest([name])
            to_baseline, rss = (results.ratio(each, name, OURS) for each in (TIME, RSS))
            row = [
                f"{ratio:.2f} of {peer}" if ratio > NOTABLE else "",
                f"{to_baseline:.2f}" if round(to_baseline, 2) > 1 else "",
                f"{rss:.2f}" if rss > NOTABLE else "",
            ]
            if any(row):
                yield [name, *row]


def publish(results: Results, setting: str, plots: Path) -> None:
    head = ["workload", "time, to the fastest", f"time, to {BASELINE}", f"RSS, to {BASELINE}"]
    sections = {
        "summary": summary(results),
        "figures": figures(results, setting),
        "losses": [table(head, losses(results))],
    }
    if REALTIME in results.modes:
        sections[REALTIME] = [realtime_table(results)]
    path = Path(__file__).resolve().parent / "README.md"
    text = path.read_text(encoding="utf-8")
    for name, parts in sections.items():
        found = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if not found:
            raise SystemExit(f"{path} has no marks for its {name}")
        body = "\n" + "\n\n".join(parts) + "\n\n"
        text = text[: found.start(1)] + body + text[found.end(1) :]
    path.write_text(text, encoding="utf-8")
    shutil.copy(plots / f"{MIMALLOC_BENCH}.svg", path.parent)
    note(f"{path} has the new figures")
