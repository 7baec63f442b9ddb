"""Builds, serialises, parses and indexes records, as a web service does."""

import json
import random

ROUNDS = 4
RECORDS = 12_000


def main() -> None:
    chance = random.Random(1)
    words = [f"word{number}" * (1 + number % 4) for number in range(2_000)]
    total = 0
    for _ in range(ROUNDS):
        records = [
            {"id": key, "tags": chance.choices(words, k=6), "at": {"x": key / 8, "y": [key, -key]}}
            for key in range(RECORDS)
        ]
        index: dict[str, list[tuple[int, str]]] = {}
        for record in json.loads(json.dumps(records)):
            for tag in record["tags"]:
                index.setdefault(tag.upper(), []).append((record["id"], tag[2:]))
        total += sum(len(repr(entries)) for entries in index.values())
    print(total)


main()
