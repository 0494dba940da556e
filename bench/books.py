"""Reading a whole store: the export, the orders, a dry run of a replay, and the totals."""

import os
import shutil
import subprocess
import time
from itertools import pairwise
from pathlib import Path
from statistics import median

from contenders import Contenders, nginx
from generator import send
from rig import Coinhook, scratch, url_handler, wait_for
from throughput import unindexed

SIZES = (100_000, 1_000_000)
TOTALS = "payments --by completed --since 1d"
COMMANDS = ("payments --csv", "orders --json", "replay --handler shop --dry-run", TOTALS)


def run(service: Coinhook, command: str) -> tuple[float, float]:
    """Its seconds, and its peak memory in MiB."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    arguments = [str(service.binary), *command.split()]
    child = subprocess.Popen(arguments, cwd=service.folder, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def fill(contenders: Contenders, service: Coinhook, first: int, count: int) -> None:
    """Adds whole sales, each with three events that are delivered."""
    with service:
        send(contenders.target, service.port, 3600, service.admin_port, first, count)
        wait_for("the deliveries", lambda: not service.api("status")["deliveries"]["waiting"], 900)
        wait_for("the search index", lambda: not unindexed(service), 300)
        service.terminate()


def report(contenders: Contenders, rounds: int, against: Path | None) -> None:
    """The program `against` makes the store, and ours reads a migrated copy of it."""
    ours = contenders.target / "release/coinhook"
    print("| Store | Sales | Command | Seconds | Peak MiB | Times as fast |")
    print("|---|--:|---|--:|--:|--:|")
    for name in "SQLite", "PostgreSQL":
        with scratch() as first, scratch() as second, nginx("return 204;") as port:
            database = contenders.new_database("books") if name == "PostgreSQL" else "store.db"
            maker = Coinhook(against or ours, first, database, url_handler(port))
            for stored, size in pairwise((0, *SIZES)):
                fill(contenders, maker, stored, size - stored)
                if name == "PostgreSQL":
                    database = contenders.new_database("run", "books")
                else:
                    for old in second.glob(f"{database}*"):
                        old.unlink()
                    shutil.copy(first / database, second)
                reader = Coinhook(ours, second, database, url_handler(port))
                run(reader, "migrate")
                if name == "PostgreSQL":
                    for copy in "books", "run":
                        contenders.postgres.sql("VACUUM ANALYZE", copy)
                os.sync()
                for command in COMMANDS:
                    # The totals of releases before 0.5 stop at 50,000 payments.
                    other = maker if against and command != TOTALS else None
                    figures = compare(reader, other, command, rounds)
                    print(f"| {name} | {size:,} | `{command}` | {figures} |", flush=True)


def warm(service: Coinhook, command: str) -> tuple[float, float]:
    """A second run, for which the first has brought the store into the system's cache."""
    run(service, command)
    return run(service, command)


def compare(ours: Coinhook, other: Coinhook | None, command: str, rounds: int) -> str:
    turns = [(warm(ours, command), warm(other, command)[0] if other else 0) for _ in range(rounds)]
    seconds = median(seconds for (seconds, _), _ in turns)
    peak = max(peak for (_, peak), _ in turns)
    ratio = f"{median(theirs for _, theirs in turns) / seconds:.1f}" if other else ""
    return f"{seconds:.1f} | {peak:.0f} | {ratio}"
