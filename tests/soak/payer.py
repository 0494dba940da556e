"""A site that asks for withdrawals, and repeats each call until it is answered."""

import itertools
import json
import threading
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from random import Random
from urllib.parse import urlencode

from provider import Provider
from rig import MERCHANT, Coinhook, Json, ipn_headers, request

TOKEN = "rig-payer-token-0123456789"
SETTINGS: Json = {
    "withdrawals.daily_limit.LTC": "1000000",
    "admin.tokens.site.token": TOKEN,
    "admin.tokens.site.role": "payer",
}
PATIENCE_SECONDS = 120


class Site:
    """Withdraws from the start of its `with` block to the end."""

    def __init__(self, name: str, services: list[Coinhook], provider: Provider) -> None:
        self.name, self.services, self.provider = name, services, provider
        self.random, self.ending = Random(name), threading.Event()
        self.references: list[str] = []

    def __enter__(self) -> "Site":
        self.pool = ThreadPoolExecutor(1)
        self.work = self.pool.submit(self.withdraw_on)
        return self

    def __exit__(self, *_: object) -> None:
        self.ending.set()
        self.work.result()
        self.pool.shutdown()

    def withdraw_on(self) -> None:
        for number in itertools.count():
            if self.ending.wait(0.02):
                return
            self.references.append(f"{self.name}-{number}")
            self.insist(self.references[-1:] * self.random.choice([1, 2]))
            # Most get an IPN, which names only an id. The others are left to reconciliation.
            for payout in self.provider.payouts_of(self.references[-1]):
                fields = {"merchant": MERCHANT, "ipn_type": "withdrawal", "currency": "LTC"}
                fields |= {"id": payout["id"], "status": payout["status"], "amount": "1"}
                body = urlencode(fields).encode()
                if self.random.random() < 0.7:
                    request(self.random.choice(self.services).port, "/ipn", body, ipn_headers(body))

    def ask(self, reference: str) -> int:
        terms = {"reference": reference, "amount": "1", "coin": "LTC", "address": "mAda"}
        port, headers = (
            self.random.choice(self.services).admin_port,
            {"Authorization": f"Bearer {TOKEN}"},
        )
        return request(port, "/api/v1/withdrawals", json.dumps(terms).encode(), headers)[0]

    def insist(self, references: Iterable[str]) -> None:
        for reference in references:
            deadline = time.monotonic() + PATIENCE_SECONDS
            while (status := self.ask(reference)) not in (200, 201):
                if status not in (0, 408, 503) or time.monotonic() > deadline:
                    raise RuntimeError(f"the withdrawal {reference} was answered {status}")
                time.sleep(0.05)
