"""Starts a service, and drives the load generator that is its client."""

import glob
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import workspace
from workspace import path

MOST_ANSWER_SECONDS = 120


@dataclass(frozen=True)
class Service:
    """Its commands run in a new directory, which holds the socket."""

    command: tuple[str, ...]
    setup: tuple[str, ...] = ()
    protocol: str = "redis"
    socket: str = "socket"
    stop: signal.Signals = signal.SIGKILL
    mostly_private: bool = True
    records: int = 120_000


def known() -> dict[str, Service]:
    # Debian keeps these two out of an ordinary user's PATH.
    postgres = max(glob.glob("/usr/lib/postgresql/*/bin/"), default="")
    nginx = shutil.which("nginx") or "/usr/sbin/nginx"
    return {
        "redis": Service(("redis-server", "--port", "0", "--save", "", "--unixsocket", "socket")),
        "Python": Service(("python3", "-B", path("servers/service.py"), "socket")),
        "node": Service(("node", path("servers/service.js"), "socket")),
        "Java": Service(
            ("java", "-Xms256m", "-Xmx256m", "-cp", ".", "Service", "socket"),
            setup=("javac", "-d", ".", path("servers/Service.java")),
        ),
        "C": Service((path(workspace.SERVICE), "socket")),
        "PostgreSQL": Service(
            (f"{postgres}postgres", *"-D data -k .. -p 5432 -F -B 256MB -h".split(), ""),
            setup=(f"{postgres}initdb", "--no-sync", "-A", "trust", "-U", "bench", "data"),
            protocol="postgres",
            socket=".s.PGSQL.5432",
            stop=signal.SIGQUIT,
            mostly_private=False,
        ),
        "nginx": Service(
            (nginx, "-p", ".", "-c", path("servers/nginx.conf")),
            protocol="http",
            stop=signal.SIGTERM,
            records=5000,  # files, which are not its memory
            mostly_private=False,
        ),
    }


def installed(name: str) -> Service | None:
    """Says so if it is not."""
    service = known()[name]
    for program in (service.command[0], *service.setup[:1]):
        if not shutil.which(program):
            workspace.leave_out(name, f"{program} is not installed")
            return None
    return service


class Failed(Exception):
    """The service has crashed, hangs, or has left the protocol."""


@dataclass(frozen=True)
class Traffic:
    rate: float
    median: float  # microseconds
    p99: float


class Client:
    def __init__(self, pid: int, directory: Path, load: "subprocess.Popen[str]") -> None:
        self.pid = pid  # the service's
        self.directory = directory
        self._load = load
        self.wrong = int(self.ask(None))  # answers so far

    def _line(self, seconds: float, period: float, meanwhile: Callable[[], None]) -> str:
        assert self._load.stdout
        deadline = time.monotonic() + seconds + MOST_ANSWER_SECONDS
        while not select.select([self._load.stdout], [], [], period)[0]:
            if time.monotonic() > deadline:
                sys.exit("the load generator does not answer")
            meanwhile()
        if not (line := self._load.stdout.readline().strip()):
            raise Failed((self.directory / "log").read_text(errors="replace")[-4000:])
        return line

    def ask(
        self,
        request: str | None,
        seconds: float = 0,
        period: float = 1,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> str:
        """Calls `meanwhile` after each `period` of seconds that it waits for the answer."""
        if request:
            print(request, file=self._load.stdin, flush=True)
        return self._line(seconds, period, meanwhile)

    def traffic(
        self,
        rate: int,
        seconds: float,
        period: float = 1,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Traffic:
        wrong, *figures = self.ask(f"traffic {rate} {seconds}", seconds, period, meanwhile).split()
        self.wrong = int(wrong)
        return Traffic(*map(float, figures))

    def verify(self) -> None:
        self.wrong = int(self.ask("verify"))


@contextmanager
def serving(service: Service, protect: bool, seed: int = 1) -> Iterator[Client]:
    """A client of a new service, which has just stored the last record."""
    with tempfile.TemporaryDirectory(dir=os.getcwd()) as name, open(f"{name}/log", "a") as log:
        if service.setup and subprocess.call(service.setup, cwd=name, stdout=log, stderr=log) != 0:
            sys.exit(Path(log.name).read_text())
        command = workspace.on_rrmm(protect, service.command)
        load = [
            path(workspace.LOAD),
            service.protocol,
            service.socket,
            str(service.records),
            str(seed),
        ]
        pipe = subprocess.PIPE
        with (
            subprocess.Popen(
                command, cwd=name, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            ) as server,
            subprocess.Popen(
                load, cwd=name, stdin=pipe, stdout=pipe, stderr=log, text=True
            ) as client,
        ):
            try:
                yield Client(server.pid, Path(name), client)
            finally:
                client.kill()
                server.send_signal(service.stop)
