"""A temporary directory with a copy of the programs, in which an ordinary user runs them."""

import os
import pwd
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
RRMM = "rrmm"
LOAD = "bench/protect/load/load"
SERVICE = "bench/protect/servers/service"
MEMORY = "bench/protect/memory"
PRODUCT = (RRMM, ".libs/librrmm-malloc.so.1")
BUILT = (*PRODUCT, LOAD, SERVICE, MEMORY)


def path(name: str) -> str:
    return str(Path.cwd() / name)


def on_rrmm(protect: bool, command: Sequence[str], *options: str) -> list[str]:
    return [path(RRMM), "run", *(["--protect", *options] if protect else []), "--", *command]


def leave_out(what: str, reason: str) -> None:
    print(f"{what} is left out: {reason}", file=sys.stderr)


def can_protect() -> bool:
    """If not, rrmm has said why."""
    return subprocess.run(on_rrmm(True, ["true"]), check=False).returncode == 0


def become_nobody(directory: Path) -> None:
    user = pwd.getpwnam("nobody")
    for each in (directory, *directory.rglob("*")):
        os.chown(each, user.pw_uid, user.pw_gid)
    os.setgroups([])
    os.setgid(user.pw_gid)
    os.setuid(user.pw_uid)


@contextmanager
def entered(build: Path) -> Iterator[None]:
    """Makes it the current directory. Root becomes nobody, who may be unable to reach the build."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with tempfile.TemporaryDirectory(prefix="rrmm-bench-") as name:
        directory = Path(name)
        for program in BUILT:
            if not (build / program).exists():
                sys.exit(f"there is no {build / program}: run make bench-protect in a shared build")
            (directory / program).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(build / program, directory / program)
        shutil.copytree(SOURCES / "servers", directory / "servers", copy_function=shutil.copyfile)
        (directory / "servers").chmod(0o755)
        if os.getuid() == 0:
            become_nobody(directory)
        os.chdir(directory)
        os.environ.pop("PYTHONMALLOC", None)
        os.environ.pop("MAKEFLAGS", None)
        os.environ |= {"HOME": name, "LC_ALL": "C"}
        yield
