"""Sends payments while things break, then compares the store and the deliveries with a model."""

import argparse
import json
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from random import Random

from faults import Faults, small_disk
from model import objections
from provider import Provider
from receiver import TIMEOUT_SECONDS, Receiver
from rig import (
    NEW_PLATFORM,
    ROOT,
    TOKEN,
    Coinhook,
    Json,
    Postgres,
    request,
    scratch,
    url_handler,
    wait_for,
)
from traffic import Traffic

DATABASES = ["sqlite", "postgres"]


def ask(service: Coinhook, path: str, sent: bytes | None = None) -> Json | None:
    headers = {"Authorization": f"Bearer {TOKEN}"}
    status, body = request(service.admin_port, f"/api/v1/{path}", sent, headers)
    return dict(json.loads(body)) if status == 200 else None


def compare(faults: Faults, receiver: Receiver, folder: Path) -> list[str]:
    service, traffic = faults.services[0], faults.traffic
    traffic.provider.failing = False
    # A replica that was killed may still have the lease.
    wait_for("a reconciliation", lambda: ask(service, "reconcile", b"{}"), 180)
    wait_for("deliveries", lambda: not service.api("status")["deliveries"]["waiting"], 180)
    filed = {file.stem: file.read_text() for file in folder.glob("*.json")}
    found, counted = [], Counter[str]()
    for payment in traffic.payments:
        stored = ask(service, f"payments/{payment.id}")
        attempts = receiver.attempts[payment.id]
        wrongs = objections(payment, stored, attempts, filed, faults.left_behind)
        found += [f"{payment.id}: {text}" for text in wrongs]
        if stored:
            formats = [entry["format"] for entry in stored["notifications"]]
            counted.update(payments=1, notifications=len(formats) - formats.count("api"))
            counted.update(events=len(stored["events"]))
    status = service.api("status")
    wrong = (name for name, count in counted.items() if status[name] != count)
    return found + [f"the status has {status[name]} {name}, not {counted[name]}" for name in wrong]


def soak(binary: Path, database: str, seed: int, kills: int) -> bool:
    with ExitStack() as stack:
        disk = stack.enter_context(scratch()) / "disk"
        can_fill = stack.enter_context(small_disk(disk))
        if not can_fill:
            print("Without the right to mount a file system, the full disk is left out.")
        postgres = stack.enter_context(Postgres(disk / "pg")) if database == "postgres" else None
        store = postgres.url() if postgres else str(disk / "coinhook.db")

        receiver = stack.enter_context(Receiver(seed))
        provider, filed = stack.enter_context(Provider(seed)), stack.enter_context(scratch())
        settings = {
            **NEW_PLATFORM,
            **provider.settings(),
            "handlers.file.command": [str(ROOT / "handlers/on-paid.sh"), str(filed)],
            "handlers.file.type": "payment",
            "handlers.file.status": "completed",
            "handlers.file.group": "files",
            **url_handler(receiver.server_port),
            "handlers.shop.timeout": f"{TIMEOUT_SECONDS}s",
            "retry": ["50ms"] * 30,
        }
        services = [
            stack.enter_context(Coinhook(binary, stack.enter_context(scratch()), store, settings))
            for _ in range(2 if postgres else 1)
        ]

        with Traffic(seed, [service.port for service in services], provider) as traffic:
            faults = Faults(Random(seed), services, traffic, disk, postgres)
            plan = faults.plan(kills, can_fill)
            for fault in plan:
                time.sleep(faults.random.uniform(0, 0.5))
                fault()
                faults.await_answer(200)
        found = compare(faults, receiver, filed)

    print(f"{database}, seed {seed}: {len(traffic.payments)} payments")
    unheard = sum(payment.lost == set(payment.reports) for payment in traffic.payments)
    print(f"  known to the API alone, the other shop's among them: {unheard}")
    print(f"  faults: {dict(Counter(fault.__name__ for fault in plan))}")
    print(f"  answers (0 is none): {dict(traffic.answers)}")
    print(f"  the receiver: {dict(receiver.ways)}")
    for line in found[:20]:
        print(f"  {line}")
    print(f"  FAILED, with {len(found)} objections" if found else "  it agrees with the model")
    return not found


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--binary", type=Path, required=True, help="default: a release build")
    parser.add_argument("--databases", nargs="+", choices=DATABASES, default=DATABASES)
    parser.add_argument("--kills", type=int, default=100, help="how often to kill -9, on each")
    parser.add_argument("--seed", type=int, default=1, help="picks the payments and the faults")
    args = parser.parse_args()
    results = [soak(args.binary, database, args.seed, args.kills) for database in args.databases]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
