"""Starts the three services, fills them, and plays their one client."""

import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

RECORDS = 120_000
VALUE_SIZE = 1000
HOT_RECORDS = RECORDS // 100
HOT_SHARE = 0.9
WRITE_SHARE = 0.1
REQUESTS_PER_SECOND = 200
PIPELINE = 100
TIMEOUT_SECONDS = 10

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0"}
NOISE = random.Random(0).randbytes(RECORDS + VALUE_SIZE)


class Broken(Exception):
    """The service has crashed, hung, or left the protocol."""


def commands(build: Path) -> dict[str, list[str]]:
    """Each takes the path of its socket as a last argument."""
    known = {
        "redis": ["redis-server", "--port", "0", "--save", "", "--unixsocket"],
        "Python": [sys.executable, "-B", str(HERE / "service.py")],
        "C": [str(build / "bench/protect/service")],
    }
    if not shutil.which("redis-server"):
        print("redis is left out: install redis-server", file=sys.stderr)
        del known["redis"]
    return known


def on_rrmm(build: Path, protect: bool, command: Sequence[str]) -> list[str]:
    return [str(build / "rrmm"), "run", *(["--protect"] if protect else []), "--", *command]


def value_of(key: int) -> bytes:
    return NOISE[key : key + VALUE_SIZE]


def request(key: int, write: bool) -> bytes:
    if write:
        return b"*3\r\n$3\r\nSET\r\n$8\r\n%08d\r\n$%d\r\n%b\r\n" % (key, VALUE_SIZE, value_of(key))
    return b"*2\r\n$3\r\nGET\r\n$8\r\n%08d\r\n" % key


class Client:
    def __init__(self, pid: int, connection: socket.socket, seed: int) -> None:
        self.pid = pid
        self.wrong: set[int] = set()  # the keys that have had a wrong answer
        self._connection = connection
        self._replies = connection.makefile("rb")
        self._random = random.Random(seed)
        self._hot = self._random.sample(range(RECORDS), HOT_RECORDS)

    def _reply(self) -> bytes:
        line = self._replies.readline()
        if not line:
            raise Broken
        if not line.startswith(b"$") or line == b"$-1\r\n":
            return line
        return self._replies.read(min(int(line[1:]), 1 << 24) + 2)[:-2]

    def ask(self, keys: Sequence[int], write: bool) -> None:
        try:
            for first in range(0, len(keys), PIPELINE):
                some = keys[first : first + PIPELINE]
                self._connection.sendall(b"".join(request(key, write) for key in some))
                for key in some:
                    if self._reply() != (b"+OK\r\n" if write else value_of(key)):
                        self.wrong.add(key)
        except (OSError, ValueError) as error:
            raise Broken from error

    def traffic(self, seconds: float) -> list[float]:
        """Sends requests one at a time, and gives the seconds that each took."""
        latencies = []
        began = time.monotonic()
        for number in range(int(seconds * REQUESTS_PER_SECOND)):
            time.sleep(max(0, began + number / REQUESTS_PER_SECOND - time.monotonic()))
            hot = self._random.random() < HOT_SHARE
            key = self._random.choice(self._hot) if hot else self._random.randrange(RECORDS)
            write = self._random.random() < WRITE_SHARE
            sent = time.perf_counter()
            self.ask([key], write)
            latencies.append(time.perf_counter() - sent)
        return latencies


@contextmanager
def serving(command: Sequence[str], seed: int) -> Iterator[Client]:
    """A client of a new service that holds every record."""
    with tempfile.TemporaryDirectory() as scratch, socket.socket(socket.AF_UNIX) as connection:
        path, log = f"{scratch}/socket", Path(scratch) / "log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [*command, path], cwd=scratch, env=ENVIRONMENT, stdout=output, stderr=output
            )
        try:
            while connection.connect_ex(path) != 0:
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.01)
            connection.settimeout(TIMEOUT_SECONDS)
            client = Client(process.pid, connection, seed)
            client.ask(range(RECORDS), write=True)
            yield client
        finally:
            process.kill()
            process.wait()
