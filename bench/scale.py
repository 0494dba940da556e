"""A store of a million payments and orders against one of a hundred thousand."""

import os
import shutil
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median

from contenders import Contenders
from generator import send
from rig import Coinhook, url_handler, wait_for
from throughput import peak_mib, unindexed

SIZES = (100_000, 1_000_000)
INTAKE_SECONDS = 3
PAGES = {
    "Search by reference": "/payments?q=order-00054321",
    "An order's page": "/order?reference=order-00054321",
    "List of orders": "/orders",
    "List of payments": "/payments",
    "Console overview": "/",
    "Metrics scrape": "/metrics",
}


def millis(work: Callable[[], object], times: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return (time.perf_counter() - started) * 1000

    return median(once() for _ in range(times))


def orders(count: int) -> str:
    """One for each of the first IPNs. The admin API would take many minutes."""
    numbers = f"SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count}"
    reference = "'order-' || substr(CAST(100000000 + n AS TEXT), 2)"
    return (
        "INSERT INTO orders (id, reference, amount, currency, created_at) "
        f"WITH RECURSIVE numbers (n) AS ({numbers}) "
        f"SELECT n + 1, {reference}, '25', 'USD', {int(time.time()) * 1000} FROM numbers;"
        # The search index finds an order by the number that its reference ends in.
        "INSERT INTO terms (subject, term, target) "
        "SELECT 'o', CAST(id - 1 AS TEXT), id FROM orders WHERE id > 1"
    )


def restart(service: Coinhook) -> None:
    service.kill()
    service.start()


def compare(contenders: Contenders, folder: Path, on_postgres: bool, rounds: int) -> None:
    def store(name: str, copy_of: str | None = None) -> str:
        if on_postgres:
            return contenders.new_database(name, copy_of or "template1")
        for old in folder.glob(f"{name}.db*"):
            old.unlink()
        if copy_of:
            shutil.copy(folder / f"{copy_of}.db", folder / f"{name}.db")
        return str(folder / f"{name}.db")

    figures: dict[str, dict[int, list[float]]] = {}

    def note(measure: str, size: int, value: float) -> None:
        figures.setdefault(measure, {}).setdefault(size, []).append(value)

    for size in SIZES:
        name = f"filled_{size}"
        # Nothing listens on port 1, so every delivery waits.
        with contenders.coinhook(store(name), url_handler(1)) as service:
            if on_postgres:
                contenders.postgres.sql(f"SET search_path = coinhook; {orders(size)}", name)
            else:
                with closing(sqlite3.connect(folder / f"{name}.db", timeout=30)) as connection:
                    connection.executescript(orders(size))
            send(contenders.target, service.port, 3600, count=size)
            assert service.api(f"orders/order-{size // 2:08}")["state"] == "paid"
            assert service.api(f"orders?q={size // 2}")["items"]
            assert service.api("status")["deliveries"]["waiting"] > size * 0.999
            wait_for("the search index", lambda: not unindexed(service), 300)
            note("Peak MiB, with as many deliveries waiting", size, peak_mib(service))
            service.terminate()

    for size in SIZES * rounds:
        with contenders.coinhook(store("run", f"filled_{size}"), {}) as service:
            os.sync()
            note("Start-up, ms", size, millis(partial(restart, service), 5))
            for measure, path in PAGES.items():
                note(f"{measure}, ms", size, millis(partial(service.admin, path), 11))
            before = service.api("status")["payments"]
            run = send(contenders.target, service.port, INTAKE_SECONDS, first=max(SIZES))
            assert service.api("status")["payments"] - before == run.sales
            note("IPNs a second", size, run.rate)

    name = "PostgreSQL" if on_postgres else "SQLite"
    print(f"| Payments on {name} | {SIZES[0]:,} | {SIZES[1]:,} | Ratio |\n|---|--:|--:|--:|")
    for measure, by_size in figures.items():
        small, large = (median(by_size[size]) for size in SIZES)
        places = 0 if small > 1000 else 1
        print(f"| {measure} | {small:,.{places}f} | {large:,.{places}f} | {large / small:.2f} |")
    print()
