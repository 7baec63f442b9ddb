"""How often a flip placed anywhere in a service does harm, with and without --protect. README.md
gives the method."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import observe
import services
from services import Broken, Client, on_rrmm

LEAST_GAIN = 20
PLAIN_ROUND = 10  # flips; few, since a crash hides what the others did
PROTECTED_ROUND = 100
FLIPS_PER_SECOND = 40
SETTLED_SHARE = 0.95
MOST_SETTLING_SECONDS = 30
SECONDS_AFTER_SETTLING = 4
KINDS = ("code", "stack", "data", "malloc", "rest")


@dataclass
class Tally:
    kinds: Counter[str] = field(default_factory=Counter)
    wrong: int = 0
    broken: int = 0
    harm: int = 0

    @property
    def flips(self) -> int:
        return sum(self.kinds.values())


def settle(client: Client) -> None:
    deadline = time.monotonic() + MOST_SETTLING_SECONDS
    while time.monotonic() < deadline and observe.resting_share(client.pid) < SETTLED_SHARE:
        client.traffic(1)
    client.traffic(SECONDS_AFTER_SETTLING)


def play_round(build: Path, client: Client, protect: bool, seed: int, tally: Tally) -> bool:
    """Flips bits under traffic, and then reads every record. False if the service is done for."""
    count = PROTECTED_ROUND if protect else PLAIN_ROUND
    with tempfile.NamedTemporaryFile("r") as record:
        command = [str(build / "rrmm"), "inject", "--anywhere", f"--pid={client.pid}"]
        command += [f"--count={count}", f"--rate={FLIPS_PER_SECOND}", f"--seed={seed}"]
        with subprocess.Popen(
            [*command, f"--record={record.name}"], stderr=subprocess.PIPE, text=True
        ) as injector:
            try:
                while injector.poll() is None:
                    client.traffic(0.1)
                client.ask(range(services.RECORDS), write=False)
                broken = len(client.wrong) > count
            except Broken:
                broken = True
                injector.kill()
            said = injector.communicate()[1]
        kinds = Counter(line.split()[-1] for line in record)
    if not kinds and not broken:
        sys.exit(f"no bit was flipped: {said}")

    wrong = len(client.wrong) if len(client.wrong) <= count else 0
    harm = wrong + broken
    if broken and protect:  # what went unseen counts against protection
        harm = max(harm, 1 + kinds["stack"] + kinds["data"] + kinds["malloc"])
    tally.kinds += kinds
    tally.wrong += wrong
    tally.broken += broken
    tally.harm += harm
    return not broken


def campaign(build: Path, command: list[str], protect: bool, flips: int, seed: int) -> Tally:
    tally = Tally()
    while tally.flips < flips:
        with services.serving(on_rrmm(build, protect, command), seed) as client:
            try:
                while tally.flips < flips:
                    if protect:
                        settle(client)
                    if not play_round(build, client, protect, seed := seed + 1, tally):
                        break
                    client.ask(sorted(client.wrong), write=True)
                    client.wrong.clear()
            except Broken:  # between rounds, of an earlier flip
                tally.broken += 1
                tally.harm += 1
    return tally


def cells(tally: Tally) -> str:
    figures = [tally.flips, *(tally.kinds[kind] for kind in KINDS), tally.wrong, tally.broken]
    return " | ".join(map(str, figures)) + f" | {tally.harm / tally.flips:.1%}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="services; default: all")
    add("--build", type=Path, default=Path(), metavar="DIR", help="the build directory")
    add("--flips", type=int, default=800, help="with protection; a fifth of them without")
    add("--seed", type=int, default=1)
    options = parser.parse_args()
    build = options.build.resolve()
    known = services.commands(build)
    if unknown := set(options.names) - set(known):
        parser.error(f"there is no {', '.join(sorted(unknown))}")
    if subprocess.run(on_rrmm(build, True, ["true"]), check=False).returncode != 0:
        print("The flips under --protect are left out.")
        return 0

    print(f"\n| service | flips | {' | '.join(KINDS)} | wrong records | failures | harm | bar |")
    print("| ---" + " | ---:" * (len(KINDS) + 4) + " | --- |", flush=True)
    names, missed = options.names or list(known), False
    flips, seed = max(options.flips, 5), options.seed * 1000
    # A protected service mostly waits, so all run at once, beside one of the others at a time.
    with ProcessPoolExecutor(len(names) + 1) as pool:
        kept = [pool.submit(campaign, build, known[name], True, flips, seed) for name in names]
        plain = [
            pool.submit(campaign, build, known[name], False, flips // 5, seed) for name in names
        ]
        for name, before, after in zip(
            names, (each.result() for each in plain), (each.result() for each in kept)
        ):
            met = after.harm / after.flips * LEAST_GAIN <= before.harm / before.flips
            missed = missed or not met
            print(f"| {name} | {cells(before)} | |")
            print(f"| {name}, protected | {cells(after)} | {'met' if met else 'MISSED'} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
