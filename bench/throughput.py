"""Sales a second, beside the peers."""

import os
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from contenders import Contenders, Started
from generator import Run, send
from rig import Coinhook, wait_for

PEER = "nginx + PHP-FPM + PostgreSQL"
DELIVERING_PEER = f"{PEER}, delivering"


def peak_mib(service: Coinhook) -> float:
    with open(f"/proc/{service.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def unindexed(service: Coinhook) -> int:
    """How many notifications the search index is behind."""
    lines = service.admin("/metrics").decode().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("coinhook_unindexed"))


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


@dataclass
class Plan:
    """What one table measures."""

    # Whether a sale is an order and three IPNs, or a single IPN.
    whole_sales: bool
    seconds: int
    rounds: int
    # A pattern for the names of the contenders.
    only: str
    # Another release's program, which gets a row beside each of ours.
    against: Path | None = None
    # Whether the clock runs until the search index has caught up.
    indexed: bool = False


def measure(target: Path, started: Started, plan: Plan) -> Result:
    before = written()
    run = send(target, started.port, plan.seconds, started.orders_port)
    memory = 0.0
    if service := started.coinhook:
        # A backlog counts against the rate: the clock runs until the last event is delivered.
        ended = time.monotonic()
        wait_for("deliveries", lambda: not service.api("status")["deliveries"]["waiting"], 300)
        if plan.indexed:
            wait_for("the search index", lambda: not unindexed(service), 300)
        run.seconds += time.monotonic() - ended
        memory = peak_mib(service)
    kb_each = (written() - before) / run.sales / 1000
    if started.stored and (stored := started.stored()) != run.sales:
        raise RuntimeError(f"{run.sales} sales were answered 200, and {stored} are stored")
    return Result(run, memory, kb_each)


def peer_of(name: str) -> str:
    """The script that does the same work."""
    return DELIVERING_PEER if name.endswith("delivering") else PEER


def report(contenders: Contenders, plan: Plan) -> None:
    sales = plan.whole_sales
    starters: dict[str, Callable[[], AbstractContextManager[Started]]] = {
        PEER: lambda: contenders.php(storing=True, sales=sales),
        DELIVERING_PEER: lambda: contenders.php(storing=True, sales=sales, delivering=True),
    }
    for database, delivering in product(("SQLite", "PostgreSQL"), (False, True)):
        name = f"coinhook, {database}{', delivering' if delivering else ''}"
        ours = partial(contenders.ours, database == "PostgreSQL", delivering, sales)
        starters[name] = ours
        if plan.against:
            starters[f"The other {name}"] = partial(ours, plan.against.resolve())
    if not sales:
        # These store nothing, so they cannot take an order.
        starters |= {
            "nginx + PHP-FPM, verify only": lambda: contenders.php(storing=False),
            "Express + coinpayments-ipn": contenders.express,
            "webhook, no-op command": contenders.webhook,
            "actix-web, verify and parse only": contenders.ceiling,
        }
    chosen = [name for name in starters if re.search(plan.only, name)]
    results: dict[str, list[Result]] = {name: [] for name in [*map(peer_of, chosen), *chosen]}
    for _ in range(plan.rounds):
        for name, runs in results.items():
            with starters[name]() as started:
                runs.append(measure(contenders.target, started, plan))

    rates = {name: [result.run.rate for result in runs] for name, runs in results.items()}
    unit = "Sales" if sales else "IPNs"
    print(f"| Contender | {unit} a second | Range | Ratio | p99, ms | KB written | Peak MiB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in sorted(rates, key=lambda name: -median(rates[name])):
        rate, memory = median(rates[name]), max(result.peak_mib for result in results[name])
        print(
            f"| {name} | {rate:,.0f} | {min(rates[name]):,.0f} to {max(rates[name]):,.0f} "
            f"| {rate / median(rates[peer_of(name)]):.2f} "
            f"| {median(result.run.p99_seconds for result in results[name]) * 1000:.1f} "
            f"| {median(result.kb_each for result in results[name]):.1f} "
            f"| {f'{memory:.0f}' if memory else ''} |"
        )
