"""What --protect costs programs that write all their memory, builds, and programs that sleep."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import observe
import workspace
from observe import MIB
from service_costs import LEAST_COVERED
from table import Table, verdict

MOST_SLOWDOWN = 1.05
WRITTEN_MIB = 256
PROCESSES = 1000
PASS_MIB = (128, 4096)
PASS_SECONDS = 3
UNTOUCHED_MIB = 8192
SLEEP_SECONDS = 4
MOST_SLEEPING_CPU = 0.01
MOST_WAIT_SECONDS = 60
PAGE = 4096

WRITERS = {
    f"{order}-{pages}": (order, pages)
    for order in ("sequential", "random")
    for pages in ("small", "huge")
}
# The command that makes a target, and the number of processes that it takes.
BUILDS = {"compile": ("gcc -c -o $@ unit.c", 3), "copy": ("cp unit.c $@", 1)}

TIME_TABLE = Table("program", "seconds", "protected", "ratio", "range of ratios", "target")
PASS_TABLE = Table("memory", "pass, s", "ns for each 4 KiB", "ratio", "target")
SLEEP_TABLE = Table("8 GiB untouched", "one core", "program, KiB", "monitor, KiB", "target")


def memory_program(mode: str, mib: int, pages: str = "small") -> list[str]:
    return [workspace.path(workspace.MEMORY), mode, str(mib), pages]


def report_time(name: str, command: list[str], repeats: int) -> None:
    """Runs it in pairs, and changes which of the two goes first."""
    seconds: dict[bool, list[float]] = {False: [], True: []}
    outputs = set()
    for turn in range(2 * repeats):
        protect = turn % 4 in (1, 2)
        began = time.perf_counter()
        outputs.add(subprocess.check_output(workspace.on_rrmm(protect, command)))
        seconds[protect].append(time.perf_counter() - began)
    if len(outputs) != 1:
        sys.exit(f"the results of {name} differ")
    ratios = [kept / plain for plain, kept in zip(seconds[False], seconds[True])]
    ratio = statistics.median(ratios)
    TIME_TABLE.row(
        name,
        *(f"{statistics.median(seconds[protect]):.2f}" for protect in (False, True)),
        f"{ratio:.3f}",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        verdict(time=ratio <= MOST_SLOWDOWN),
    )


def has_huge_pages() -> bool:
    setting = Path("/sys/kernel/mm/transparent_hugepage/enabled")
    return setting.exists() and "[never]" not in setting.read_text()


def report_writer(name: str, repeats: int) -> None:
    order, pages = WRITERS[name]
    if pages == "huge" and not has_huge_pages():
        workspace.leave_out(name, "transparent huge pages are off")
    else:
        report_time(name, memory_program(order, WRITTEN_MIB, pages), repeats)


def report_build(name: str, repeats: int) -> None:
    recipe, processes = BUILDS[name]
    if not shutil.which(program := recipe.split()[0]):
        workspace.leave_out(name, f"{program} is not installed")
        return
    targets = " ".join(f"{number}.o" for number in range(-(-PROCESSES // processes)))
    Path(name).mkdir()
    Path(name, "unit.c").write_text("int twice(int number) { return 2 * number; }\n")
    Path(name, "Makefile").write_text(f"all: {targets}\n{targets}:\n\t{recipe}\n")
    report_time(name, ["make", "-C", name, "--silent", "--always-make"], repeats)


@contextmanager
def sleeping(command: list[str]) -> Iterator[int]:
    """The number of a process that has set up its memory."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout
        if not process.stdout.readline():
            sys.exit(f"{' '.join(command)} has failed")
        yield process.pid


def await_status(pid: int, what: str, is_done: Callable[[observe.Status], bool]) -> observe.Status:
    deadline = time.monotonic() + MOST_WAIT_SECONDS
    while not is_done(status := observe.status(pid)):
        if time.monotonic() > deadline:
            sys.exit(f"the monitor has not {what} in {MOST_WAIT_SECONDS} s")
        time.sleep(0.25)
    return status


def measure_pass(mib: int) -> tuple[float, float]:
    """The seconds of a pass, and the monitor's nanoseconds for each page."""
    with sleeping(
        workspace.on_rrmm(True, memory_program("filled", mib), "--protect-cpu=100")
    ) as pid:
        first = await_status(pid, "covered the memory", lambda now: now.covered >= LEAST_COVERED)

        def await_pass(since: observe.Status) -> observe.Status:
            return await_status(
                pid, "made a pass", lambda now: now.checked_bytes >= since.checked_bytes + mib * MIB
            )

        before = await_pass(first)  # after which no check data is left to compute
        time.sleep(PASS_SECONDS)
        after = await_pass(before)
    pages = (after.checked_bytes - before.checked_bytes) / PAGE
    return after.pass_seconds, (after.cpu_ns - before.cpu_ns) / pages


def report_pass() -> None:
    small, large = PASS_MIB
    if observe.size_of("meminfo", "MemAvailable") < 1.5 * large * MIB:
        workspace.leave_out("pass", "there is too little free memory")
        return
    seconds, small_cost = measure_pass(small)
    PASS_TABLE.row(f"{small} MiB", f"{seconds:.2f}", f"{small_cost:.0f}")
    seconds, cost = measure_pass(large)
    target = verdict(cost=cost <= small_cost)
    PASS_TABLE.row(
        f"{large} MiB", f"{seconds:.2f}", f"{cost:.0f}", f"{cost / small_cost:.2f}", target
    )


def report_sleep() -> None:
    command = memory_program("untouched", UNTOUCHED_MIB)
    with sleeping(workspace.on_rrmm(False, command)) as pid:
        SLEEP_TABLE.row("unprotected", "", observe.program_memory(pid) // 1024)
    with sleeping(workspace.on_rrmm(True, command)) as pid:
        time.sleep(1)
        monitor = observe.monitor_of(pid)
        before = observe.cpu_seconds(monitor)
        time.sleep(SLEEP_SECONDS)
        cpu = (observe.cpu_seconds(monitor) - before) / SLEEP_SECONDS
        sizes = observe.program_memory(pid) // 1024, observe.monitor_memory(monitor) // 1024
        SLEEP_TABLE.row("protected", f"{cpu:.2%}", *sizes, verdict(CPU=cpu <= MOST_SLEEPING_CPU))
