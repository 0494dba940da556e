"""Sends payments while things break, then compares the store and the deliveries with a model."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from decimal import Decimal
from functools import partial
from pathlib import Path
from random import Random

from faults import Faults, small_disk
from model import objections, objections_after_restore, objections_to_withdrawal
from payer import DAILY_LIMITS, DEPOSIT, SETTINGS, USERS, Books, Site
from provider import Provider
from receiver import TIMEOUT_SECONDS, Receiver
from restores import Restores, ask
from rig import NEW_PLATFORM, ROOT, Coinhook, Postgres, scratch, url_handler, wait_for
from traffic import Traffic

DATABASES = ["sqlite", "postgres"]


def settle(faults: Faults) -> None:
    """Lets the service catch up, and then fails the withdrawals that no lookup has found."""
    service = faults.services[0]
    faults.traffic.provider.failing = False
    faults.traffic.provider.await_payouts()
    # A replica that was killed may still have a lease.
    wait_for("a reconciliation", lambda: ask(service, "reconcile", b"{}"), 180)
    for unknown in service.api("withdrawals?state=unknown&limit=1000")["items"]:
        path = f"withdrawals/{unknown['reference']}/fail"
        wait_for(path, partial(ask, service, path, b'{"note": "not in the history"}'))
    wait_for("deliveries", lambda: not service.api("status")["deliveries"]["waiting"], 180)


def compare(faults: Faults, site: Site, receiver: Receiver, folder: Path) -> list[str]:
    service, traffic = faults.services[0], faults.traffic
    settle(faults)
    filed = {file.stem: file.read_text() for file in folder.glob("*.json")}
    found: list[str] = []
    counted = Counter[str]()
    references = [withdrawal.reference for withdrawal in site.withdrawals if withdrawal.is_valid]
    ids = [service.api(f"withdrawals/{reference}")["payment_id"] for reference in references]
    histories = [ask(service, f"payments/{id}") for id in ids]
    for payment in traffic.payments:
        stored = ask(service, f"payments/{payment.id}")
        attempts = receiver.attempts[payment.id]
        wrongs = objections(payment, stored, attempts, filed, faults.left_behind)
        found += [f"{payment.id}: {text}" for text in wrongs]
        histories.append(stored)
    for stored in filter(None, histories):
        formats = [entry["format"] for entry in stored["notifications"]]
        counted.update(payments=1, notifications=len(formats) - formats.count("api"))
        counted.update(events=len(stored["events"]))
    status = service.api("status")
    wrong = (name for name, count in counted.items() if status[name] != count)
    return found + [f"the status has {status[name]} {name}, not {counted[name]}" for name in wrong]


def compare_restores(faults: Faults, receiver: Receiver, restores: Restores) -> list[str]:
    found = restores.run()
    settle(faults)
    for payment in restores.payments:
        stored = ask(faults.services[0], f"payments/{payment.id}")
        wrongs = objections_after_restore(payment, stored, receiver.attempts[payment.id])
        found += [f"{payment.id}: {text}" for text in wrongs]
    return found


def compare_withdrawals(site: Site, receiver: Receiver) -> Iterator[str]:
    provider = site.provider
    attempts = receiver.withdrawal_attempts()
    for asked in site.withdrawals:
        payouts = provider.payouts_to(asked.address)
        names = [asked.reference, *(payout.id for payout in payouts)]
        its_attempts = [attempt for name in names for attempt in attempts[name]]
        for text in objections_to_withdrawal(asked, payouts, its_attempts):
            yield f"{asked.reference}: {text}"


def compare_books(site: Site) -> Iterator[str]:
    """Each user has lost just what the provider has paid them, and no limit has been passed."""
    for coin, limit in DAILY_LIMITS.items():
        paid = dict.fromkeys(USERS, Decimal(0))
        for asked in site.withdrawals:
            if asked.coin == coin:
                paid[asked.user] += site.provider.paid_to(asked.address)
        for user in USERS:
            debited = DEPOSIT - site.books.balance(user, coin)
            if debited != paid[user]:
                yield f"the site has debited {user} {debited} {coin}, and {paid[user]} were paid"
        if sum(paid.values()) > limit:
            yield f"{sum(paid.values())} {coin} were paid, and the limit is {limit}"


def soak(binary: Path, database: str, seed: int, kills: int) -> bool:
    with ExitStack() as stack:
        disk = stack.enter_context(scratch()) / "disk"
        can_fill = stack.enter_context(small_disk(disk))
        if not can_fill:
            print("Without the right to mount a file system, the full disk is left out.")
        postgres = stack.enter_context(Postgres(disk / "pg")) if database == "postgres" else None
        store = postgres.url() if postgres else str(disk / "coinhook.db")

        books = Books(stack.enter_context(scratch()) / "site.db")
        receiver = stack.enter_context(Receiver(seed, books.take))
        provider, filed = stack.enter_context(Provider(seed)), stack.enter_context(scratch())
        account = {**NEW_PLATFORM, **provider.settings(), **SETTINGS}
        settings = {
            **account,
            "handlers.file.command": [str(ROOT / "handlers/on-paid.sh"), str(filed)],
            "handlers.file.type": "payment",
            "handlers.file.status": "completed",
            "handlers.file.group": "files",
            **url_handler(receiver.server_port),
            "handlers.shop.timeout": f"{TIMEOUT_SECONDS}s",
            "retry": ["50ms"] * 30,
        }
        # The third has no handlers of its own, as a web tier.
        tiers = [settings, settings, account] if postgres else [settings]
        services = [
            stack.enter_context(Coinhook(binary, stack.enter_context(scratch()), store, settings))
            for settings in tiers
        ]

        traffic = Traffic(f"P{seed}", [service.port for service in services], provider)
        site = Site(books, services, provider)
        with traffic, site.withdrawing(f"first{seed}"):
            faults = Faults(Random(seed), services, traffic, disk, postgres)
            plan = faults.plan(kills, can_fill)
            for fault in plan:
                time.sleep(faults.random.uniform(0, 0.5))
                fault()
                faults.await_answer(200)
        found = compare(faults, site, receiver, filed)
        found += compare_restores(faults, receiver, Restores(seed, faults, site, receiver))
        found += compare_withdrawals(site, receiver)
        books.await_events()
        found += compare_books(site)

    print(f"{database}, seed {seed}: {len(traffic.payments)} payments")
    unheard = sum(payment.lost == set(payment.reports) for payment in traffic.payments)
    print(f"  known to the API alone, the other shop's among them: {unheard}")
    print(f"  withdrawals: {len(site.withdrawals)}, and {len(provider.payouts)} payouts")
    print(f"  the provider: {dict(provider.mishaps)}")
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
