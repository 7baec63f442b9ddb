"""Compares allocators by time and peak RSS. README.md, beside this file, gives the method."""

import argparse
import math
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import catalog
import export
import page
import report
from catalog import BASELINE, MIMALLOC_BENCH, MODES, OURS, PAUSES, PROGRAMS, Workload, note
from results import RSS, Results, Sample

KIB_PER_MIB = 1024
TIMEOUT_SECONDS = 120
REPEAT_SHARE = 0.04  # Of --seconds: a workload whose round takes more is not repeated.
ENVIRONMENT = {
    "PYTHONMALLOC": "malloc",  # Python's small objects go to malloc.
    "PYTHONHASHSEED": "0",  # Runs repeat exactly.
    "PERL_HASH_SEED": "0",
    "CCACHE_DISABLE": "1",  # The compilers do their work every time.
}


class RunFailed(Exception):
    """A workload gave no result that can be trusted."""


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive number")
    return int(text)


def named_library(text: str) -> tuple[str, str]:
    found = re.fullmatch(r"([\w.+-]+)=(.+)", text)
    if not found or found[1] in (BASELINE, *MODES):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=LIBRARY with a NAME of its own")
    return found[1], os.path.abspath(found[2])


def add_library_option(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument(
        "--add",
        type=named_library,
        action="append",
        default=[],
        metavar="NAME=LIBRARY",
        help=f"{meaning}; may be repeated",
    )


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--build", type=Path, default=Path(), metavar="DIR", help="the build directory")
    add("--output", type=Path, metavar="DIR", help="default: bench-output/malloc under --build")
    add(
        "-w",
        "--workloads",
        default="*",
        metavar="LIST",
        help="names, suites or patterns, by commas",
    )
    add("-a", "--allocators", default="*", metavar="LIST", help="likewise, and modes")
    add("-r", "--repeats", type=positive, default=3, metavar="N", help="default: 3")
    add("--seconds", type=positive, metavar="N", help="begin no repeat that would end after this")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--publish", action="store_true", help="put the figures and the chart in README.md")
    either("--one-core", action="store_true", help="run the allocators at once, by CPU time")
    add_library_option(parser, "one more allocator, as a shared library")
    add("--mimalloc-bench", type=Path, metavar="DIR", help="a folder of its programs, built")
    add("--threads", type=positive, default=2, metavar="N", help="for those programs; default: 2")
    add("--full", action="store_true", help="their usual lengths, and more sizes of pause")
    add("--list", action="store_true", help="print the command of each workload, and stop")
    return parser.parse_args()


def select(kind: str, patterns: str, labels: dict[str, list[str]]) -> list[str]:
    """The keys of `labels` that have a label matching one of the comma-separated patterns."""
    chosen = set()
    for pattern in map(str.strip, patterns.split(",")):
        hits = {key for key in labels if any(fnmatchcase(each, pattern) for each in labels[key])}
        if not hits:
            sys.exit(f"no {kind} matches '{pattern}'; there are: {', '.join(labels)}")
        chosen |= hits
    return [key for key in labels if key in chosen]


def choose_workloads(options: argparse.Namespace, tools: Path) -> list[Workload]:
    program = tools / "workload"
    known = catalog.programs()
    if options.mimalloc_bench:
        folder = options.mimalloc_bench.resolve()
        known += catalog.mimalloc_bench(folder, options.threads, options.full)
    known += catalog.synthetic(program) + catalog.scales(program)
    if options.mimalloc_bench:
        known += catalog.mimalloc_bench_scales(folder, options.threads)
    known += catalog.pauses(program, min(options.repeats, 2), options.full)
    by_name = {each.name: each for each in known}
    labels = {each.name: [each.name, each.suite] for each in known}
    workloads = []
    for name in select("workload", options.workloads, labels):
        if options.one_core and by_name[name].times_itself():
            note(f"{name} is left out: it times itself, which --one-core would spoil")
        elif shutil.which(by_name[name].command[0]):
            workloads.append(by_name[name])
        else:
            note(f"{name} is left out: there is no {by_name[name].command[0]}")
    return workloads or sys.exit("no workload can be run")


def choose_allocators(options: argparse.Namespace, tools: Path) -> dict[str, str]:
    """The allocators as name: library, each proven to take over malloc when preloaded."""
    ours = options.build.resolve() / ".libs" / "librrmm-malloc.so"
    known = {BASELINE: "", OURS: str(ours), **catalog.packaged_peers(), **dict(options.add)}
    known |= {mode: known[OURS] for mode in MODES}
    labels = {key: [key, "modes"] if key in MODES else [key] for key in known}
    names = select("allocator", f"{BASELINE},{options.allocators}", labels)
    if OURS not in names and MODES.keys() & set(names):
        names.insert(1, OURS)
    for name in names[1:]:
        command = [str(tools / "measure"), os.devnull, known[name], str(tools / "workload")]
        answer = subprocess.run([*command, "provider"], capture_output=True, text=True, check=False)
        if answer.stdout.strip() != known[name]:
            sys.exit(f"{name}: {known[name]} does not take over malloc\n{answer.stderr}".strip())
    return {name: known[name] for name in names}


def run_once(
    tools: Path, workload: Workload, library: str, options: str, sharers: int
) -> tuple[Sample, str]:
    """`sharers` is the number of runs that share the core; with none, the time is wall time."""
    timeout = TIMEOUT_SECONDS * max(sharers, 1)
    # Some workloads leave files where they run.
    with tempfile.TemporaryDirectory() as scratch:
        usage = Path(scratch) / "usage"
        with subprocess.Popen(
            [str(tools / "measure"), str(usage), library, *workload.command],
            cwd=scratch,
            env=os.environ | ENVIRONMENT | ({"RRMM_OPTIONS": options} if options else {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=timeout)[0]
            except subprocess.TimeoutExpired:
                raise RunFailed(f"still running after {timeout} s") from None
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode != 0:
            last_line = output.strip().rpartition("\n")[2]
            raise RunFailed(f"exit status {process.returncode} {last_line}".strip())
        wall, cpu, peak_kib, faults = usage.read_text().split()
    if options and "rrmm: " in output:  # A mode that could not start would look cheap.
        raise RunFailed(output[output.index("rrmm: ") :].partition("\n")[0])
    seconds = workload.score.seconds(output) if workload.score else float(cpu if sharers else wall)
    if seconds is None:
        raise RunFailed("printed no time")
    points = {int(size): float(ns) for size, ns in re.findall(r"point: (\d+) (\S+)", output)}
    return Sample(seconds, int(peak_kib) / KIB_PER_MIB, int(faults), points), output


def mode_options(results: Results, workload: Workload, name: str, plain_mib: float | None) -> str:
    if name not in MODES:
        return ""
    if not MODES[name].needs_a_plain_run():
        return MODES[name].options
    if (workload.name, OURS) in results.samples:
        peak_mib = results.median(RSS, workload.name, OURS)
    elif plain_mib is not None:
        peak_mib = plain_mib
    else:
        raise RunFailed(f"there is no run of {OURS} to compare with")
    return MODES[name].options.format(heap=math.ceil(2 * peak_mib))


def run_round(
    tools: Path, results: Results, libraries: dict[str, str], workload: Workload, repeat: int
) -> str:
    """Allocators take turns on a workload, or share a core, so that a slow spell falls on all."""
    names = results.allocators.copy()
    modes = [mode for mode in results.modes if workload.suite in MODES[mode].suites]
    if modes:  # Next to what they are compared with.
        names[names.index(OURS) + 1 : names.index(OURS) + 1] = modes
    first = repeat % len(names)
    names = names[first:] + names[:first]
    names = [name for name in names if (workload.name, name) not in results.failures]
    sharers = len(names) if results.one_core else 0

    plain_mib = None
    if results.one_core and repeat == 0 and any(MODES[mode].needs_a_plain_run() for mode in modes):
        with suppress(RunFailed):  # It fails again below, and is reported there.
            plain_mib = run_once(tools, workload, libraries[OURS], "", 1)[0].peak_mib

    def run(name: str) -> tuple[Sample, str]:
        options = mode_options(results, workload, name, plain_mib)
        return run_once(tools, workload, libraries[name], options, sharers)

    with ThreadPoolExecutor(max(sharers, 1)) as pool:
        shared = {name: pool.submit(run, name) for name in names if results.one_core}
    progress = []
    for name in names:
        where = (workload.name, name)
        try:
            sample, output = shared[name].result() if shared else run(name)
            if workload.suite == PROGRAMS:
                if results.outputs.setdefault(workload.name, output) != output:
                    raise RunFailed(f"its output differs from that on {BASELINE}")
            results.samples.setdefault(where, []).append(sample)
            progress.append(f"{name} {sample.seconds:.3g}")
        except RunFailed as failure:
            results.failures[where] = str(failure)
            progress.append(f"{name} FAILED")
    return ", ".join(progress)


def run_all(
    tools: Path, results: Results, libraries: dict[str, str], repeats: int, seconds: float
) -> None:
    """Every workload runs once. Repeats go to the shorter ones, while there is time."""
    started = time.monotonic()
    took: dict[str, float] = {}
    for repeat in range(repeats):
        for workload in results.workloads:
            begun = time.monotonic() - started
            room = min(seconds - begun, seconds * REPEAT_SHARE)
            if repeat > 0 and (workload.suite == PAUSES or took[workload.name] > room):
                continue
            progress = run_round(tools, results, libraries, workload, repeat)
            ended = time.monotonic() - started
            took[workload.name] = ended - begun
            note(f"[round {repeat + 1}, {ended:.0f} s] {workload.name}: {progress}")


def describe_setting(libraries: dict[str, str], one_core: bool) -> str:
    def find(path: str, pattern: str) -> str:
        found = Path(path).exists() and re.search(pattern, Path(path).read_text())
        return found[1] if found else "unknown"

    processor = find("/proc/cpuinfo", r"model name\s*: (.*)")
    huge_pages = find("/sys/kernel/mm/transparent_hugepage/enabled", r"\[(\w+)\]")
    kernel = ".".join(platform.release().split(".")[:2])
    files = dict.fromkeys(Path(library).resolve().name for library in libraries.values() if library)
    count = len(os.sched_getaffinity(0))
    cores = "one core for all at once" if one_core else f"{count} cores"
    return (
        f"{processor}, {cores}; Linux {kernel}, huge pages "
        f"`{huge_pages}`.\n{', '.join([' '.join(platform.libc_ver()), *files])}."
    )


def main() -> int:
    options = parse_options()
    tools = options.build.resolve() / "bench" / "malloc"
    if not (tools / "measure").exists():
        sys.exit(f"there is no {tools / 'measure'}: run `make bench-malloc`, or give --build")
    workloads = choose_workloads(options, tools)
    if options.list:
        for workload in workloads:
            print(f"{workload.suite:15}{workload.name:18}{' '.join(workload.command)}")
        return 0
    libraries = choose_allocators(options, tools)
    folder = options.output or options.build / "bench-output" / "malloc"
    folder.mkdir(parents=True, exist_ok=True)

    modes = [name for name in libraries if name in MODES]
    allocators = [name for name in libraries if name not in modes]
    results = Results(allocators, modes, workloads, options.one_core)
    if options.publish and not (OURS in libraries and shutil.which("gnuplot")):
        sys.exit(f"--publish needs gnuplot, and {OURS} among the allocators")
    if options.publish and not {PROGRAMS, MIMALLOC_BENCH} <= results.suites().keys():
        sys.exit(f"--publish needs the suites {PROGRAMS} and {MIMALLOC_BENCH}")
    if options.one_core:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    run_all(tools, results, libraries, options.repeats, options.seconds or math.inf)

    setting = describe_setting(libraries, options.one_core)
    summary = report.markdown(results, setting)
    print(summary, end="", flush=True)
    (folder / "summary.md").write_text(summary, encoding="utf-8")
    export.write_tables(results, folder)
    export.write_plots(results, folder)
    note(f"CSV and plots are in {folder}")
    if options.publish:
        page.publish(results, setting, folder)
    return 1 if results.failures else 0


if __name__ == "__main__":
    sys.exit(main())
