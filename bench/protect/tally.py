"""The outcomes of flips, and the columns that the tables of harm.py and physical.py share."""

import math
from dataclasses import dataclass

COLUMNS = ("wrong answers", "crashes", "together")
MOST_EXTRA_WRONG = 100  # with more, the service has lost its index, which counts as a crash


@dataclass(frozen=True)
class Plan:
    flips: int
    round: int  # the flips between two reads of every record
    most_seconds: float = math.inf  # after which no round starts


@dataclass
class Tally:
    flips: int = 0
    monitor_flips: int = 0  # where they are counted apart
    monitors_lost: int = 0
    judged_flips: int = 0  # those of rounds with no crash, which would hide wrong answers
    wrong: int = 0
    crashes: int = 0

    def add_round(self, flips: int, wrong: int | None) -> bool:
        """`wrong` is None after a crash. Tells whether the service can go on."""
        self.flips += flips
        if wrong is None or wrong > flips + MOST_EXTRA_WRONG:
            self.crashes += 1
            return False
        self.judged_flips += flips
        self.wrong += wrong
        return True

    @property
    def wrong_share(self) -> float:
        return self.wrong / max(self.judged_flips, 1)

    @property
    def crash_share(self) -> float:
        return self.crashes / max(self.flips, 1)

    @property
    def harm(self) -> float:
        return self.wrong_share + self.crash_share

    def cells(self) -> list[str]:
        return [
            f"{self.wrong} ({self.wrong_share:.2%})",
            f"{self.crashes} ({self.crash_share:.2%})",
            f"{self.harm:.2%}",
        ]

    def gain_over(self, plain: "Tally") -> float:
        """With no harm at all, it is as if one flip had done some."""
        if self.judged_flips == 0:
            return 0
        return plain.harm / (self.harm or 1 / self.judged_flips)

    def gain_cell(self, plain: "Tally") -> str:
        if self.judged_flips == 0 or plain.judged_flips == 0:
            return "unknown"
        return f"{'' if self.harm else 'over '}{self.gain_over(plain):.1f}"
