"""What the command lines of costs.py, harm.py and physical.py share."""

import argparse
from collections.abc import Collection
from pathlib import Path


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return int(text)


def add_number(parser: argparse.ArgumentParser, flag: str, default: int, about: str) -> None:
    about += f"; default: {default}"
    parser.add_argument(flag, type=positive, default=default, metavar="N", help=about)


def add_flips(parser: argparse.ArgumentParser) -> None:
    add_number(parser, "--percent", 100, "of the usual number of flips")
    add_number(parser, "--seed", 1, "of the random draws")


def parse(parser: argparse.ArgumentParser, runs: Collection[str]) -> argparse.Namespace:
    """Sets `runs` to those that are named, whole or by the word before their hyphen."""
    about = f"of a run, or its first word; default: all of {', '.join(runs)}"
    parser.add_argument("names", nargs="*", metavar="NAME", help=about)
    parser.add_argument(
        "--build", type=Path, default=Path(), metavar="DIR", help="the build directory"
    )
    options = parser.parse_args()
    aliases = {run: {run, run.split("-")[0]} for run in runs}
    if unknown := set(options.names).difference(*aliases.values()):
        parser.error(f"there is no {', '.join(sorted(unknown))}; choose from {', '.join(runs)}")
    options.runs = [run for run in runs if not options.names or aliases[run] & set(options.names)]
    return options
