"""Loads a key-value server on the socket that is named, and checks every answer.

It makes the file `loading` once the server is full, and ends when that is removed.
"""

import random
import socket
import sys
from pathlib import Path

KEYS = 10000


def main() -> None:
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(60)
    connection.connect(sys.argv[1])
    replies = connection.makefile("rb")
    generator = random.Random(1)
    records: dict[int, bytes] = {}

    def ask(expected: bytes, *words: bytes) -> None:
        parts = (b"$%d\r\n%b\r\n" % (len(word), word) for word in words)
        connection.sendall(b"*%d\r\n%b" % (len(words), b"".join(parts)))
        if replies.read(len(expected)) != expected:
            sys.exit(f"wrong answer to {words[:2]}")

    def put(key: int, size: int) -> None:
        records[key] = generator.randbytes(size)
        ask(b"+OK\r\n", b"SET", b"%d" % key, records[key])

    def get(key: int) -> None:
        ask(b"$%d\r\n%b\r\n" % (len(records[key]), records[key]), b"GET", b"%d" % key)

    put(KEYS, 1 << 20)  # only read at the end, so that flips in it are harmless until then
    for key in range(KEYS):
        put(key, 2000)
    loading, requests = Path("loading"), 0
    loading.touch()
    while loading.exists():
        put(generator.randrange(KEYS), 2000)
        for _ in range(19):
            get(generator.randrange(KEYS))
        requests += 20
    for key in records:
        get(key)
    print(f"RIGHT: {requests} requests")


if __name__ == "__main__":
    main()
