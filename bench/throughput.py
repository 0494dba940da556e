"""Requests a second, beside the peers."""

import os
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from contenders import Contenders, Started
from load import CONNECTIONS, Load, Run
from rig import Coinhook, wait_for

PEER = "nginx + PHP-FPM + PostgreSQL"


def peak_mib(service: Coinhook) -> float:
    with open(f"/proc/{service.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def written() -> int:
    """Bytes that this machine has sent to its disks. A database server's count too."""
    os.sync()
    disks = (disk for disk in Path("/sys/block").iterdir() if (disk / "device").exists())
    return sum(int((disk / "stat").read_text().split()[6]) for disk in disks) * 512


@dataclass
class Result:
    run: Run
    peak_mib: float
    kb_each: float


def measure(started: Started, load: Load, seconds: int, indexed: bool) -> Result:
    before = written()
    run, memory = load.send(started.port, seconds), 0.0
    if service := started.coinhook:
        # A backlog counts against the rate: the clock runs until the last event is delivered.
        ended = time.monotonic()
        wait_for("deliveries", lambda: not service.api("status")["deliveries"]["waiting"], 300)
        if indexed:
            # A search waits for the index.
            assert service.api(f"payments?q=order-{run.answered - CONNECTIONS:08}")["items"]
        run.seconds += time.monotonic() - ended
        memory = peak_mib(service)
    kb_each = (written() - before) / run.answered / 1000
    if started.stored and (stored := started.stored()) < run.answered:
        raise RuntimeError(f"{run.answered} IPNs were answered 200, and only {stored} are stored")
    return Result(run, memory, kb_each)


def report(
    contenders: Contenders, load: Load, seconds: int, rounds: int, only: str, indexed: bool
) -> None:
    starters: dict[str, Callable[[], AbstractContextManager[Started]]] = {
        PEER: lambda: contenders.php(storing=True),
        "coinhook, SQLite": lambda: contenders.ours(False, False),
        "nginx + PHP-FPM, verify only": lambda: contenders.php(storing=False),
        "coinhook, PostgreSQL": lambda: contenders.ours(True, False),
        "Express + coinpayments-ipn": contenders.express,
        "coinhook, SQLite, delivering": lambda: contenders.ours(False, True),
        "webhook, no-op command": contenders.webhook,
        "coinhook, PostgreSQL, delivering": lambda: contenders.ours(True, True),
        "actix-web, verify and parse only": contenders.ceiling,
    }
    results: dict[str, list[Result]] = {
        name: [] for name in starters if name == PEER or re.search(only, name)
    }
    for _ in range(rounds):
        for name, runs in results.items():
            with starters[name]() as started:
                runs.append(measure(started, load, seconds, indexed))

    rates = {name: [result.run.rate for result in runs] for name, runs in results.items()}
    print("| Contender | Requests a second | Range | Ratio | p99, ms | KB written | Peak MiB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in sorted(rates, key=lambda name: -median(rates[name])):
        rate, memory = median(rates[name]), max(result.peak_mib for result in results[name])
        print(
            f"| {name} | {rate:,.0f} | {min(rates[name]):,.0f} to {max(rates[name]):,.0f} "
            f"| {rate / median(rates[PEER]):.2f} "
            f"| {median(result.run.p99_ms for result in results[name]):.1f} "
            f"| {median(result.kb_each for result in results[name]):.1f} "
            f"| {f'{memory:.0f}' if memory else ''} |"
        )
