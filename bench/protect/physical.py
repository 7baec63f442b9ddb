"""Flips bits in the physical RAM of a qemu guest that runs redis, with and without --protect.
KERNEL must name an x86-64 image of Linux 6.7 or later. README.md gives the method."""

import argparse
import json
import mmap
import random
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import options
import tally
import workspace
from services import MOST_ANSWER_SECONDS, Client, Failed
from table import Table
from tally import Plan, Tally

GUEST_MIB = 448  # below 3 GiB, a physical address is an offset in the file that holds the RAM
MOST_RECORD_MIB = 200
GUEST_SECONDS = 24 * 3600  # no limit: each answer has its own
OLDEST_KERNEL = (6, 7)
FRAMES = "bench/protect/guest/frames"
FLIPS_PER_SECOND = 10
LEAST_COVERED = 0.9
MOST_SETTLING_SECONDS = 120
PASSES_AFTER_FLIPS = 2
MOST_PASS_SECONDS = 30

TABLE = Table(
    "flips in a guest's RAM", "flips", "pass, s", "monitor lost", *tally.COLUMNS, "times fewer"
)


PLANS = {"unprotected": Plan(200, 20), "protected": Plan(1000, 100)}


@dataclass(frozen=True)
class Guest:
    process: "subprocess.Popen[str]"
    directory: Path
    ram: mmap.mmap


@contextmanager
def booted(build: Path, redis: str) -> Iterator[Guest]:
    """Its RAM is a file that this process maps too."""
    with tempfile.TemporaryDirectory() as name, open(f"{name}/ram", "w+b") as file:
        file.truncate(GUEST_MIB << 20)
        Path(name, "payload").mkdir()
        built = [build / each for each in (*workspace.PRODUCT, workspace.LOAD, FRAMES)]
        command = [
            *("sh", str(workspace.SOURCES.parents[1] / "testsuite/guest/run.sh")),
            *(f"-i{each}" for each in (*built, redis)),
            *(f"-ebuild={build}", f"-eredis={redis}", f"-l{name}/log"),
            *(f"-m{GUEST_MIB}", f"-t{GUEST_SECONDS}"),
            *(f"{name}/payload", str(workspace.SOURCES / "guest/serve.sh")),
            *("-machine", "memory-backend=ram", "-object"),
            f"memory-backend-file,id=ram,share=on,size={GUEST_MIB}M,mem-path={file.name}",
        ]
        pipe = subprocess.PIPE
        with (
            mmap.mmap(file.fileno(), 0) as ram,
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1) as process,
        ):
            try:
                assert process.stdout
                if not (release := process.stdout.readline().strip()):
                    sys.exit(process.wait())
                if tuple(map(int, re.findall(r"\d+", release)[:2])) < OLDEST_KERNEL:
                    sys.exit(f"KERNEL is Linux {release}, and --protect needs 6.7 or later")
                yield Guest(process, Path(name), ram)
                process.communicate("end\n", MOST_ANSWER_SECONDS)
            finally:
                process.terminate()


class Campaign:
    def __init__(self, guest: Guest, protect: bool, chosen: argparse.Namespace) -> None:
        self._guest = guest
        self._flags = f"--protect --protect-cpu={chosen.cpu}" if protect else ""
        self._rate: int = chosen.rate
        self._records: int = chosen.mib * 1000
        self._chance = random.Random(chosen.seed)
        self.tally = Tally()
        self.pass_seconds: list[float] = []

    def _covered(self, client: Client) -> float | None:
        """None if no monitor answers. Notes the time of a pass."""
        try:
            status = json.loads(client.ask("status"))
            self.pass_seconds.append(status["pass_ms"] / 1000)
            return float(status["resting_bytes"] / max(status["private_bytes"], 1))
        except (Failed, ValueError, KeyError):
            return None

    def start(self) -> Client:
        guest = self._guest
        seed = self._chance.getrandbits(32)
        print(f"start {self._records} {seed} {self._flags}", file=guest.process.stdin)
        client = Client(0, guest.directory, guest.process)
        deadline = time.monotonic() + MOST_SETTLING_SECONDS
        while self._flags and (self._covered(client) or 0) < LEAST_COVERED:
            if time.monotonic() > deadline:
                sys.exit(f"redis is not {LEAST_COVERED:.0%} covered: {client.ask('status')}")
            client.traffic(self._rate, 2)
        return client

    def draw(self, client: Client, count: int) -> list[int]:
        return list(map(int, client.ask(f"frames {self._chance.getrandbits(32)} {count}").split()))

    def play_round(self, client: Client, addresses: list[int]) -> bool:
        """Flips bits under traffic, then reads every record. False if redis must start afresh."""

        def flip() -> None:
            if addresses:
                self._guest.ram[addresses.pop()] ^= 1 << self._chance.randrange(8)

        flips, wrong_before = len(addresses), client.wrong
        try:
            while addresses:
                client.traffic(self._rate, 1, 1 / FLIPS_PER_SECOND, flip)
            pass_seconds = min(self.pass_seconds[-1], MOST_PASS_SECONDS) if self._flags else 0
            client.traffic(self._rate, 1 + PASSES_AFTER_FLIPS * pass_seconds)
            client.verify()
            wrong = client.wrong - wrong_before
        except Failed:
            wrong = None
        if not self.tally.add_round(flips - len(addresses), wrong):
            return False
        monitor_lost = bool(self._flags) and self._covered(client) is None
        self.tally.monitors_lost += monitor_lost
        return not monitor_lost

    def run(self, plan: Plan, flips: int) -> None:
        while self.tally.flips < flips:
            client = self.start()
            addresses = self.draw(client, min(plan.round, flips - self.tally.flips))
            while self.play_round(client, addresses) and self.tally.flips < flips:
                try:
                    addresses = self.draw(client, min(plan.round, flips - self.tally.flips))
                except Failed:  # an earlier flip has ended redis since the last round
                    self.tally.crashes += 1
                    break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    options.add_flips(parser)
    options.add_number(parser, "--mib", 30, "of records, about")
    options.add_number(parser, "--rate", 200, "requests a second")
    options.add_number(parser, "--cpu", 50, "percent of the guest's core for the monitor")
    chosen = options.parse(parser, PLANS)
    if chosen.mib > MOST_RECORD_MIB:
        parser.error(f"--mib takes at most {MOST_RECORD_MIB}")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if not (redis := shutil.which("redis-server")):
        sys.exit("it needs redis-server")
    plain = Tally()
    with booted(chosen.build.resolve(), redis) as guest:
        for name in chosen.runs:
            campaign = Campaign(guest, name == "protected", chosen)
            try:
                campaign.run(PLANS[name], max(PLANS[name].flips * chosen.percent // 100, 1))
            except Failed as log:
                sys.exit(f"redis has failed outside a round of flips:\n{log}")
            done = campaign.tally
            if name == "protected":
                seconds = f"{statistics.median(campaign.pass_seconds):.1f}"
                cells = [seconds, done.monitors_lost, *done.cells(), done.gain_cell(plain)]
                TABLE.row(name, done.flips, *cells)
            else:
                TABLE.row(name, done.flips, "", "", *done.cells())
                plain = done


if __name__ == "__main__":
    main()
