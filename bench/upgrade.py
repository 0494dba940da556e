"""How long it takes to migrate a store of format 1 that has a million payments and orders."""

import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

from contenders import Contenders
from rig import ROOT, Coinhook, scratch

PAYMENTS = 1_000_000
FIXTURES = ROOT / "tests/fixtures/format-1"
NAME = "'CP' || (n * 7919 % 1000003)"
# Each copies the fixture's rows of one completed and delivered payment.
COPIES = {
    "payments": f"n, account, kind, {NAME}, created_at, state, n, updated_at, data",
    "notifications": "n, n, format, digest, body, effect, note, repeats, received_at",
    "events": "n, n, n, public_id, action, created_at, data",
    "deliveries": "n, n, n, handler, handler_group, 0, created_at, state, due_at, lease, 0",
    "attempts": "n, n, started_at, duration_ms, succeeded, outcome, reply",
    "orders": f"'order-' || n, amount, currency, {NAME}, n, checkout, created_at",
    "terms": "'order-' || n, n",
}


def filling() -> str:
    numbers = f"SELECT CAST(100 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n < {PAYMENTS}"
    return "".join(
        f"INSERT INTO {table} WITH RECURSIVE numbers (n) AS ({numbers}) SELECT {columns} "
        f"FROM (SELECT * FROM {table} ORDER BY 1 LIMIT 1) AS sample CROSS JOIN numbers;"
        for table, columns in COPIES.items()
    )


def report(contenders: Contenders) -> None:
    with scratch() as folder:
        file, url = folder / "store.db", contenders.new_database("run")
        shutil.copy(FIXTURES / "sqlite.db", file)
        with closing(sqlite3.connect(file)) as connection:
            connection.executescript(filling())
        dump = (FIXTURES / "postgres.sql").read_text()
        contenders.postgres.sql(f"{dump}; SET search_path = coinhook; {filling()}", "run")

        print("| Store | Seconds to migrate |\n|---|--:|")
        for name, database in ("SQLite", str(file)), ("PostgreSQL", url):
            program = Coinhook(contenders.target / "release/coinhook", folder, database, {}).binary
            started = time.monotonic()
            subprocess.run([program, "migrate"], cwd=folder, check=True, capture_output=True)
            print(f"| {name} | {time.monotonic() - started:.0f} |")
