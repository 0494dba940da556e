"""The sample site, handlers/balances.py, and users who withdraw from it."""

import itertools
import json
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from random import Random
from urllib.parse import urlencode

from model import WITHDRAWAL_ENDS, Payout, Withdrawal
from provider import Provider, payout_info
from rig import MERCHANT, ROOT, Coinhook, Json, ipn_headers, request

TOKEN = "rig-payer-token-0123456789"
USERS = ["ada", "ben", "cyd"]
# What each user has of each coin at the start.
DEPOSIT = Decimal(100_000)
# The second is soon reached.
DAILY_LIMITS = {"LTC": 1_000_000, "DOGE": 4}
SETTINGS: Json = {
    **{f"withdrawals.daily_limit.{coin}": str(limit) for coin, limit in DAILY_LIMITS.items()},
    "admin.tokens.site.token": TOKEN,
    "admin.tokens.site.role": "payer",
}
PATIENCE_SECONDS = 120


def new_withdrawal(random: Random, reference: str, user: str) -> Withdrawal:
    amount = Decimal(random.choice(["1", "1", "0.25", "1.12345678"]))
    if random.random() < 0.05:
        amount += Decimal("0.000000001")
    coin = random.choice(["LTC", "LTC", "LTC", "DOGE"])
    address = "m" + "".join(filter(str.isalnum, reference)) + f"{random.getrandbits(32):08x}"
    return Withdrawal(reference, user, amount, coin, address)


class Books:
    """Runs the sample site's commands."""

    def __init__(self, database: Path) -> None:
        self.command = [sys.executable, "-S", str(ROOT / "handlers/balances.py"), str(database)]
        # The site takes one event at a time, in the order of their arrival.
        self.taking = ThreadPoolExecutor(1)
        for user, coin in itertools.product(USERS, DAILY_LIMITS):
            data = {"reference": user, "currency": coin, "net": str(DEPOSIT)}
            self.run_handler({"id": f"{user}-{coin}", "type": "deposit.completed", "data": data})

    def run_handler(self, event: Json) -> None:
        subprocess.run([*self.command, "event"], input=json.dumps(event), text=True, check=True)

    def take(self, event: Json) -> None:
        """Passes on the ends of the site's withdrawals. A process for every event would be slow."""
        if event["type"] in WITHDRAWAL_ENDS and event["data"]["reference"]:
            self.taking.submit(self.run_handler, event).result()

    def await_events(self) -> None:
        """On a busy machine, an attempt can time out long before the site has taken its event."""
        self.taking.submit(lambda: None).result()

    def balance(self, user: str, coin: str) -> Decimal:
        return Decimal(subprocess.check_output([*self.command, "balance", user, coin], text=True))

    def withdraw(self, asked: Withdrawal, service: Coinhook) -> None:
        """Returns once the site has had a 2xx or a 400."""
        terms = [asked.reference, asked.user, str(asked.amount), asked.coin, asked.address]
        api = f"http://127.0.0.1:{service.admin_port}/api/v1"
        try:
            run = subprocess.run(
                [*self.command, "withdraw", *terms],
                env={"COINHOOK_API": api, "PAYER_TOKEN": TOKEN},
                capture_output=True,
                timeout=PATIENCE_SECONDS,
            )
        except subprocess.TimeoutExpired as error:
            said = (error.stderr or b"")[-500:]
            raise RuntimeError(f"{asked.reference} got no 2xx or 400: {said!r}") from None
        if run.returncode and asked.is_valid:
            raise RuntimeError(f"the site has given up on {asked.reference}: {run.stderr!r}")


class Site:
    def __init__(self, books: Books, services: list[Coinhook], provider: Provider) -> None:
        self.books, self.services, self.provider = books, services, provider
        self.withdrawals: list[Withdrawal] = []

    @contextmanager
    def withdrawing(self, seed: str) -> Iterator[None]:
        """All users withdraw, one withdrawal after another, until the `with` block ends."""
        ending = threading.Event()
        with ThreadPoolExecutor() as pool:
            work = [pool.submit(self.withdraw_on, seed, user, ending) for user in USERS]
            work.append(pool.submit(self.notify_on, seed, ending))
            try:
                yield
            finally:
                ending.set()
        for future in work:
            future.result()

    def withdraw_on(self, seed: str, user: str, ending: threading.Event) -> None:
        random, numbers = Random(f"{seed} {user}"), itertools.count()
        while not ending.wait(random.uniform(0, 0.2)):
            asked = new_withdrawal(random, f"{seed}-{user}-{next(numbers)}", user)
            self.withdrawals.append(asked)
            for _ in range(random.choice([1, 1, 2])):
                self.books.withdraw(asked, random.choice(self.services))

    def repeat(self, withdrawals: list[Withdrawal]) -> None:
        """The sample site itself leaves out those that it has refunded.

        The newest go first, so that they reach a restored store before it has learnt of them.
        """
        with ThreadPoolExecutor(len(USERS)) as pool:
            list(pool.map(self.books.withdraw, withdrawals[::-1], itertools.cycle(self.services)))

    def notify_on(self, seed: str, ending: threading.Event) -> None:
        """Most payouts get an IPN when they end. The others are left to reconciliation."""
        random, done = Random(seed), set(self.provider.payouts)
        while not ending.wait(0.02):
            for payout in self.provider.all_payouts():
                if payout.id not in done and payout.has_ended:
                    done.add(payout.id)
                    if random.random() < 0.7:
                        notify(payout, random.choice(self.services))


def notify(payout: Payout, service: Coinhook) -> None:
    """Sends its IPN, which has neither the note nor the reference, and whose sum has the fee."""
    info = payout_info(payout)
    fields = {
        "merchant": MERCHANT,
        "ipn_type": "withdrawal",
        "id": payout.id,
        "status": info["status"],
        "currency": payout.coin,
        "amount": info["amountf"],
        "address": payout.address,
    }
    body = urlencode(fields).encode()
    request(service.port, "/ipn", body, ipn_headers(body))
