"""What --protect covers and costs. README.md gives the method."""

import argparse
import sys
from collections.abc import Callable

import options
import program_costs
import service_costs
import services
import workspace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    options.add_number(parser, "--seconds", 5, "of measured traffic")
    options.add_number(parser, "--repeats", 3, "of each pair of runs")
    chosen: argparse.Namespace
    runs: dict[str, Callable[[str], None]] = {
        **dict.fromkeys(
            service_costs.RUNS,
            lambda run: service_costs.report(run, chosen.seconds, chosen.repeats),
        ),
        "bgsave": lambda _: service_costs.report_snapshot(),
        **dict.fromkeys(
            program_costs.WRITERS, lambda run: program_costs.report_writer(run, chosen.repeats)
        ),
        **dict.fromkeys(
            program_costs.BUILDS, lambda run: program_costs.report_build(run, chosen.repeats)
        ),
        "pass": lambda _: program_costs.report_pass(),
        "sleep": lambda _: program_costs.report_sleep(),
    }
    chosen = options.parse(parser, runs)
    with workspace.entered(chosen.build):
        if not workspace.can_protect():
            workspace.leave_out("The benchmark of --protect", "it is refused here")
            return
        for run in chosen.runs:
            try:
                runs[run](run)
            except services.Failed as log:
                sys.exit(f"{run} has failed:\n{log}")


if __name__ == "__main__":
    main()
