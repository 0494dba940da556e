"""What goes wrong around the service."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from rig import Coinhook, Postgres, wait_for
from traffic import Traffic

DISK_MIB = 400
# Longer than a delivery's lease.
FROZEN_SECONDS = 18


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


@contextmanager
def frozen(processes: list[int]) -> Iterator[None]:
    def send(number: signal.Signals) -> None:
        for process in processes:
            with suppress(ProcessLookupError):
                os.kill(process, number)

    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


def is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def kill_and_wait(service: Coinhook) -> None:
    """A command handler that was just forked can hold the service's ports a moment longer."""
    service.kill()
    wait_for("its ports", lambda: is_free(service.port) and is_free(service.admin_port))


@dataclass
class Faults:
    random: Random
    services: list[Coinhook]
    traffic: Traffic
    disk: Path
    postgres: Postgres | None
    handler: str = "shop"
    # The events that a handler had not taken when it was renamed.
    left_behind: set[str] = field(default_factory=set)

    def plan(self, kills: int, can_fill: bool) -> list[Callable[[], None]]:
        others = [self.restart_postgres if self.postgres else self.lock_sqlite]
        others += [self.break_history]
        others += [self.fill_disk] if can_fill else []
        plan: list[Callable[[], None]] = [self.kill] * (kills - kills // 5)
        plan += [self.kill_amid_payout] * (kills // 5)
        plan += [*others, self.rename_handler] * (1 + kills // 25)
        slow = [self.freeze_replica, *([self.freeze_postgres] if self.postgres else [])]
        plan += slow * (1 + kills // 50)
        self.random.shuffle(plan)
        return plan

    def await_answer(self, status: int) -> None:
        """Shows that a fault has bitten, or that the service has got over it."""
        before = self.traffic.answers[status]
        wait_for(f"a {status}", lambda: self.traffic.answers[status] > before, 60)

    def kill(self) -> None:
        service = self.random.choice(self.services)
        kill_and_wait(service)
        service.start()

    def kill_amid_payout(self) -> None:
        """Aims between a payout and its reply, which a kill at a random time seldom hits."""
        has_paid = self.traffic.provider.has_paid
        has_paid.clear()
        has_paid.wait(3)
        for service in self.services:
            kill_and_wait(service)
        for service in self.services:
            service.start()

    def rename_handler(self) -> None:
        """As in a deployment, after which the operator passes the old name's deliveries on."""
        old, self.handler = self.handler, f"{self.handler}x"
        for service in self.services:
            kill_and_wait(service)
            settings = service.folder / "coinhook.toml"
            settings.write_text(settings.read_text().replace(f".{old}.", f".{self.handler}."))
        for service in self.services:
            service.start()
        for state in "waiting", "superseded":
            page = self.services[0].api(f"deliveries?handler={old}&state={state}&limit=1000")
            self.left_behind.update(delivery["event_id"] for delivery in page["items"])
        self.services[0].api("deliveries/retry", {"handler": old, "to": self.handler})

    def break_history(self) -> None:
        with self.traffic.provider.broken_history():
            time.sleep(1)

    def back_up(self) -> None:
        service = self.services[0]
        (service.folder / "backup").unlink(missing_ok=True)
        if self.postgres:
            command = ["pg_dump", self.postgres.url(), "--schema=coinhook", "--file=backup"]
        else:
            command = [str(service.binary), "backup", "backup"]
        subprocess.run(command, cwd=service.folder, check=True, capture_output=True)

    def restore_backup(self) -> None:
        """As the manual describes it. The services must be down."""
        backup = self.services[0].folder / "backup"
        if self.postgres:
            self.postgres.sql("DROP SCHEMA coinhook CASCADE")
            load = ["psql", self.postgres.url(), f"--file={backup}"]
            subprocess.run(load, check=True, capture_output=True)
        else:
            for file in self.disk.glob("coinhook.db*"):
                file.unlink()
            shutil.copy(backup, self.disk / "coinhook.db")

    def take_snapshot(self) -> None:
        """Stands in for a snapshot of the whole disk or server."""
        snapshot = self.services[0].folder / "snapshot"
        if self.postgres:
            options = [f"--pgdata={snapshot}", "--checkpoint=fast", "--no-sync", "--no-manifest"]
            subprocess.run(["pg_basebackup", "--dbname", self.postgres.url(), *options], check=True)
        else:
            with (
                closing(sqlite3.connect(self.disk / "coinhook.db", timeout=30)) as store,
                closing(sqlite3.connect(snapshot)) as copy,
            ):
                store.backup(copy)

    def restore_snapshot(self) -> None:
        """Leaves no sign by which the store could notice. The services must be down."""
        snapshot = self.services[0].folder / "snapshot"
        if self.postgres:
            self.postgres.stop()
            shutil.rmtree(self.postgres.folder / "data")
            shutil.move(snapshot, self.postgres.folder / "data")
            self.postgres.start()
        else:
            for name in "coinhook.db-wal", "coinhook.db-shm", ".coinhook.db.commits":
                (self.disk / name).unlink(missing_ok=True)
            # The file is written over, and so stays the one that the table `home` names.
            shutil.copyfile(snapshot, self.disk / "coinhook.db")

    def freeze_replica(self) -> None:
        with frozen([self.random.choice(self.services).pid]):
            time.sleep(FROZEN_SECONDS)

    def freeze_postgres(self) -> None:
        assert self.postgres
        server = int((self.postgres.folder / "data/postmaster.pid").read_text().split()[0])
        with frozen([server]):
            children = Path(f"/proc/{server}/task/{server}/children").read_text().split()
            with frozen([int(child) for child in children]):
                time.sleep(FROZEN_SECONDS)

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
