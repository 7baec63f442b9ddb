"""How often a bit flip in redis does harm, with and without --protect. README.md has the method."""

import argparse
import os
import random
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import observe
import options
import services
import workspace
from services import Client, Service
from table import Table, verdict
from tally import COLUMNS, Plan, Tally

PLAIN_FLIPS_PER_SECOND = 200
PROTECTED_FLIPS_PER_SECOND = 50  # repairs take from the budget, so many more would stall the pass
WARM_UP_SECONDS = 5
PASSES_AFTER_FLIPS = 2
MOST_WAIT_SECONDS = 20
VALUE = re.compile(rb"<\d{8}>[a-z]{990}")  # as load/load.c makes them


def find_values(pid: int) -> list[range]:
    """The addresses of each. A value that is written later leaves its place to another."""
    values: list[range] = []
    with open(f"/proc/{pid}/mem", "rb") as memory:
        for run in observe.resident_runs(pid):
            memory.seek(run.start)
            values += (run[slice(*found.span())] for found in VALUE.finditer(memory.read(len(run))))
    return values


@dataclass(frozen=True)
class Run:
    anywhere: bool  # or in values
    rate: int
    least_gain: int | None
    plain: Plan
    protected: Plan


VALUE_PLANS = Plan(1000, 1000, 15), Plan(1000, 1000, 25)
RUNS = {
    "values-200": Run(False, 200, None, *VALUE_PLANS),
    "values-5000": Run(False, 5000, 30, *VALUE_PLANS),
    "values-20000": Run(False, 20_000, 10, *VALUE_PLANS),
    "anywhere": Run(True, 5000, 15, Plan(600, 20, 40), Plan(1500, 50, 130)),
}

TABLE = Table(
    "flips in redis",
    "flips",
    "in the monitor",
    "monitor lost",
    *COLUMNS,
    "times fewer",
    "target",
)


class Injector:
    """A run of rrmm inject, which ends with the stack."""

    def __init__(self, stack: ExitStack, pid: int, arguments: list[str]) -> None:
        self._pid = pid
        self._record = Path(f"record-{pid}")
        self._record.write_text("")
        command = [
            workspace.path(workspace.RRMM),
            "inject",
            f"--pid={pid}",
            f"--record={self._record}",
        ]
        self._process = stack.enter_context(
            subprocess.Popen([*command, *arguments], stderr=subprocess.PIPE, text=True)
        )
        stack.callback(self._process.kill)

    def is_busy(self) -> bool:
        if self._process.poll() and self.flips() == 0 and observe.is_running(self._pid):
            sys.exit(self._process.communicate()[1])
        return self._process.returncode is None

    def flips(self) -> int:
        return len(self._record.read_text().splitlines())


def count_monitor_flips(pid: int, monitor: int, flips: int, chance: random.Random) -> int:
    """As many for each byte as the program takes, rounded at random."""
    theirs, ours = (
        observe.size_of(f"{each}/status", "RssAnon", "RssFile") for each in (monitor, pid)
    )
    return int(flips * theirs / max(ours, 1) + chance.random())


def await_passes(client: Client, rate: int) -> None:
    """By the bytes that the monitor checks, since repairs make a pass longer."""
    deadline = time.monotonic() + MOST_WAIT_SECONDS
    status = observe.status(client.pid)
    size = status.covered * observe.size_of(f"{client.pid}/status", "RssAnon")
    goal = status.checked_bytes + PASSES_AFTER_FLIPS * size
    while status.monitor and status.checked_bytes < goal and time.monotonic() < deadline:
        client.traffic(rate, 0.25)
        status = observe.status(client.pid)


def play_round(
    client: Client,
    monitor: int,
    values: list[range],
    run: Run,
    flips: int,
    chance: random.Random,
    tally: Tally,
) -> bool:
    """Flips bits under traffic, and then reads every record. False if redis must start afresh."""

    def aim(count: int) -> list[str]:
        if run.anywhere:
            return ["--anywhere", f"--count={count}"]
        return [f"--address={chance.choice(value)}" for value in chance.sample(values, count)]

    seconds = flips / (PROTECTED_FLIPS_PER_SECOND if monitor else PLAIN_FLIPS_PER_SECOND)
    counts = {client.pid: flips}
    if (
        monitor
        and run.anywhere
        and (more := count_monitor_flips(client.pid, monitor, flips, chance))
    ):
        counts[monitor] = more
    wrong_before = client.wrong
    with ExitStack() as stack:
        injectors = [
            Injector(
                stack,
                pid,
                [*aim(count), f"--rate={count / seconds}", f"--seed={chance.getrandbits(32)}"],
            )
            for pid, count in counts.items()
        ]
        try:
            deadline = time.monotonic() + 10 * seconds + 10
            while any([each.is_busy() for each in injectors]):
                if time.monotonic() > deadline:
                    sys.exit("rrmm inject does not finish")
                client.traffic(run.rate, 0.1)
            if monitor:
                await_passes(client, run.rate)
            client.verify()
            wrong = client.wrong - wrong_before
        except services.Failed:
            wrong = None
    tally.monitor_flips += sum(each.flips() for each in injectors[1:])
    if not tally.add_round(injectors[0].flips(), wrong):
        return False
    monitor_lost = monitor != 0 and observe.status(client.pid).monitor == 0
    tally.monitors_lost += monitor_lost
    return not monitor_lost


@contextmanager
def ended_afterwards(monitor: int) -> Iterator[None]:
    """A monitor that has taken flips may not end by itself."""
    handle = os.pidfd_open(monitor)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(handle, signal.SIGKILL)
        os.close(handle)


def campaign(redis: Service, run: Run, protect: bool, scale: float, seed: int) -> Tally:
    plan = run.protected if protect else run.plain
    flips = max(round(plan.flips * scale), 1)
    deadline = time.monotonic() + plan.most_seconds * max(scale, 1)
    tally, chance = Tally(), random.Random(seed)

    def goes_on() -> bool:
        return tally.flips == 0 or (tally.flips < flips and time.monotonic() < deadline)

    while goes_on():
        with ExitStack() as stack:
            client = stack.enter_context(services.serving(redis, protect, chance.getrandbits(32)))
            monitor = observe.monitor_of(client.pid) if protect else 0
            values = [] if run.anywhere else find_values(client.pid)
            if protect:
                stack.enter_context(ended_afterwards(monitor))
                client.traffic(run.rate, WARM_UP_SECONDS)
            while goes_on() and play_round(
                client, monitor, values, run, min(plan.round, flips - tally.flips), chance, tally
            ):
                continue
    return tally


def report(redis: Service, name: str, scale: float, seed: int) -> bool:
    """Tells whether the target is met."""
    run = RUNS[name]
    plain = campaign(redis, run, False, scale, seed)
    TABLE.row(name, plain.flips, "", "", *plain.cells())
    kept = campaign(redis, run, True, scale, seed)
    met = kept.gain_over(plain) >= (run.least_gain or 0)
    target = f"{run.least_gain}: {verdict(gain=met)}" if run.least_gain else "none"
    TABLE.row(
        f"{name}, protected",
        kept.flips,
        kept.monitor_flips,
        kept.monitors_lost,
        *kept.cells(),
        kept.gain_cell(plain),
        target,
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    options.add_flips(parser)
    chosen = options.parse(parser, RUNS)
    yama = Path("/proc/sys/kernel/yama/ptrace_scope")
    with workspace.entered(chosen.build):
        if yama.exists() and int(yama.read_text()) != 0:
            workspace.leave_out("The campaign of --protect", "kernel.yama.ptrace_scope is not 0")
        elif not workspace.can_protect():
            workspace.leave_out("The campaign of --protect", "it is refused here")
        elif redis := services.installed("redis"):
            try:
                met = [report(redis, run, chosen.percent / 100, chosen.seed) for run in chosen.runs]
            except services.Failed as log:
                sys.exit(f"redis has failed before any flip:\n{log}")
            return int(not all(met))
    return 0


if __name__ == "__main__":
    sys.exit(main())
