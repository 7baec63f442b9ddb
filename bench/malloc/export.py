"""The results as files: CSV, and SVG plots drawn by gnuplot."""

import csv
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from catalog import BASELINE, OURS, note
from results import METRICS, RSS, TIME, Metric, Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
OUR_COLOUR = "#D55E00"
PEER_COLOURS = ("#999999", "#0072B2", "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#000000")


def write_csv(path: Path, head: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([head.split(), *rows])


def write_tables(results: Results, folder: Path) -> None:
    write_csv(
        folder / "samples.csv",
        "workload allocator repeat seconds peak_mib page_faults",
        (
            (*where, repeat, sample.seconds, sample.peak_mib, sample.faults)
            for where, samples in results.samples.items()
            for repeat, sample in enumerate(samples, 1)
        ),
    )
    cells = [
        (suite, workload, allocator)
        for suite, workloads in results.suites().items()
        for workload in workloads
        for allocator in results.allocators
    ]
    statistics = (results.median, results.spread, results.ratio)
    write_csv(
        folder / "summary.csv",
        "suite workload allocator seconds time_spread time_ratio peak_mib rss_spread rss_ratio",
        (
            (*cell, *(f"{of(metric, *cell[1:]):.6g}" for metric in METRICS for of in statistics))
            for cell in cells
        ),
    )
    write_csv(
        folder / "sweeps.csv",
        "workload allocator bytes ns_per_call",
        ((*cell[1:], *point) for cell in cells for point in results.curve(*cell[1:]).items()),
    )


def series(results: Results, style: str) -> str:
    """A plot command with a series for each allocator; `style` may use its {index} and {column}."""
    parts = []
    for index, name in enumerate(results.allocators):
        colour = OUR_COLOUR if name == OURS else PEER_COLOURS[index % len(PEER_COLOURS)]
        how = style.format(index=index, column=index + 2)
        parts.append(f"$data {how} linecolor rgb '{colour}' title '{name}'")
    return "plot " + ", ".join(parts)


def draw(path: Path, width: int, rows: Iterable[Sequence[object]], commands: list[str]) -> None:
    script = [
        f"set terminal svg size {width},420 font 'sans-serif,13' background 'white' noenhanced",
        "set key outside right top; set border 3; set tics nomirror; set grid ytics",
        "$data << END",
        *(" ".join(map(str, row)) for row in rows),
        "END",
        *commands,
    ]
    with path.open("wb") as file:
        subprocess.run(["gnuplot"], input="\n".join(script).encode(), stdout=file, check=True)


def draw_ratios(results: Results, metric: Metric, suite: str, folder: Path) -> None:
    workloads = results.suites()[suite]
    rows = [
        [label, *(results.mean_ratio(metric, some, name) for name in results.allocators)]
        for label, some in [*((name, [name]) for name in workloads), ("mean", workloads)]
    ]
    commands = [
        f"set title '{suite}: {metric.title} against {BASELINE} (lower is better)'",
        "set style fill solid; set xtics rotate by -35 scale 0; set yrange [0:*]",
        series(results, "using {column}:xtic(1) with histograms"),
    ]
    draw(folder / f"{suite}-{metric.key}.svg", 1000, rows, commands)


def draw_tradeoff(results: Results, suite: str, folder: Path) -> None:
    workloads = results.suites()[suite]
    rows = [
        [*(results.mean_ratio(metric, workloads, name) for metric in (RSS, TIME)), name]
        for name in results.allocators
    ]
    commands = [
        f"set title '{suite}: geometric means of {len(workloads)} workloads (lower left is better)'",
        f"set xlabel 'peak RSS against {BASELINE}'; set ylabel 'time against {BASELINE}'",
        "unset key; set grid xtics; set offsets 0.15, 0.15, 0.05, 0.05",
        series(results, "every ::{index}::{index} with points pointtype 7")
        + ", $data using 1:2:3 with labels left offset 1,0",
    ]
    draw(folder / f"{suite}.svg", 700, rows, commands)


def draw_sweep(results: Results, workload: str, folder: Path) -> None:
    curves = [results.curve(workload, name) for name in results.allocators]
    rows = [[size, *(curve[size] for curve in curves)] for size in curves[0]]
    commands = [
        f"set title '{workload} (lower is better)'; set xlabel 'size'; set ylabel 'ns a call'",
        "set logscale x 4; set logscale y; set format x '%.0b %BB'",
        series(results, "using 1:{column} with lines linewidth 2"),
    ]
    draw(folder / f"{workload}.svg", 800, rows, commands)


def write_plots(results: Results, folder: Path) -> None:
    if not shutil.which("gnuplot"):
        note("no plots: install gnuplot-nox")
        return
    for suite, workloads in results.timed_suites().items():
        draw_tradeoff(results, suite, folder)
        for metric in METRICS:
            draw_ratios(results, metric, suite, folder)
        for workload in workloads:
            if results.curve(workload, BASELINE):
                draw_sweep(results, workload, folder)
