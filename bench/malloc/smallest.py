"""Finds the smallest real-time heap in which each real program prints what it does on glibc."""

import argparse
import shutil
import sys
from pathlib import Path

import catalog
import report
from catalog import OURS, Workload, note
from run import KIB_PER_MIB, RunFailed, add_library_option, run_once

STEP_KIB = 64


def smallest_kib(tools: Path, workload: Workload, library: str) -> int:
    """By bisection, which takes it that a larger heap never fails where a smaller one does not."""
    plain, wanted = run_once(tools, workload, "", "", 0)

    def runs_in(steps: int) -> bool:
        try:
            return (
                run_once(tools, workload, library, f"realtime={steps * STEP_KIB}K", 0)[1] == wanted
            )
        except RunFailed:
            return False

    too_small, enough = 0, int(2 * plain.peak_mib * KIB_PER_MIB) // STEP_KIB
    if not runs_in(enough):
        raise RunFailed(f"it fails in {enough * STEP_KIB} KiB; is `ulimit -l` that high?")
    while enough - too_small > 1:
        middle = (too_small + enough) // 2
        too_small, enough = (too_small, middle) if runs_in(middle) else (middle, enough)
    return enough * STEP_KIB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--build", type=Path, default=Path(), metavar="DIR", help="the build directory")
    add_library_option(parser, "another build of librrmm-malloc")
    options = parser.parse_args()
    build = options.build.resolve()
    libraries = {OURS: str(build / ".libs" / "librrmm-malloc.so"), **dict(options.add)}
    tools = build / "bench" / "malloc"
    for path in (tools / "measure", *map(Path, libraries.values())):
        if not path.exists():
            sys.exit(f"there is no {path}")

    rows = []
    for workload in catalog.programs():
        if not shutil.which(workload.command[0]):
            note(f"{workload.name} is left out: there is no {workload.command[0]}")
            continue
        try:
            sizes = [smallest_kib(tools, workload, library) for library in libraries.values()]
        except RunFailed as failure:
            sys.exit(f"{workload.name}: {failure}")
        rows.append([workload.name, *(f"{kib / KIB_PER_MIB:.2f}" for kib in sizes)])
        note(" ".join(rows[-1]))
    print(report.table(["smallest heap, MiB", *libraries], rows))


if __name__ == "__main__":
    main()
