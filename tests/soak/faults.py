"""What goes wrong around the service."""

import os
import sqlite3
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random

from rig import Coinhook, Postgres, wait_for
from traffic import Traffic

DISK_MIB = 400


@contextmanager
def small_disk(folder: Path) -> Iterator[bool]:
    """Gives `folder` a file system of its own, and tells whether this user was allowed to."""
    folder.mkdir()
    sudo = ["sudo", "-n"] if os.geteuid() else []
    options = f"size={DISK_MIB}m,mode=755,uid={os.geteuid()}"
    try:
        subprocess.run([*sudo, "mount", "-t", "tmpfs", "-o", options, "tmpfs", folder], check=True)
    except (OSError, subprocess.CalledProcessError):
        mounted = False
    else:
        mounted = True
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run([*sudo, "umount", "--lazy", folder], check=True)


@dataclass
class Faults:
    random: Random
    services: list[Coinhook]
    traffic: Traffic
    disk: Path
    postgres: Postgres | None

    def plan(self, kills: int, can_fill: bool) -> list[Callable[[], None]]:
        others = [self.restart_postgres if self.postgres else self.lock_sqlite]
        others += [self.fill_disk] if can_fill else []
        plan: list[Callable[[], None]] = [self.kill] * kills
        plan += others * (1 + kills // 25)
        self.random.shuffle(plan)
        return plan

    def await_answer(self, status: int) -> None:
        """Shows that a fault has bitten, or that the service has got over it."""
        before = self.traffic.answers[status]
        wait_for(f"a {status}", lambda: self.traffic.answers[status] > before, 60)

    def kill(self) -> None:
        service = self.random.choice(self.services)
        service.kill()
        service.start()

    def lock_sqlite(self) -> None:
        with closing(sqlite3.connect(self.disk / "coinhook.db", timeout=30)) as other_program:
            other_program.execute("BEGIN EXCLUSIVE")
            self.await_answer(503)

    def restart_postgres(self) -> None:
        assert self.postgres
        self.postgres.stop()
        self.await_answer(503)
        self.postgres.start()

    def fill_disk(self) -> None:
        ballast = self.disk / "ballast"
        with suppress(OSError), ballast.open("wb", buffering=0) as file:
            for _ in range(DISK_MIB + 1):
                file.write(bytes(1 << 20))
        self.await_answer(503)
        time.sleep(self.random.uniform(0, 1))
        ballast.unlink()
