"""Stands in for CoinPayments: shuffles, repeats and loses notifications, and retries the rest."""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from random import Random

from model import Payment, new_payment
from provider import Provider
from rig import ipn_headers, request, webhook_headers

SENDERS = 8
MAX_PAYMENTS = 50_000
SHUFFLED_TOGETHER = 6
PATIENCE_SECONDS = 90


class Traffic:
    """Flows from the start of its `with` block; the end waits for the life cycles under way."""

    def __init__(self, seed: str, ports: list[int], provider: Provider) -> None:
        self.seed, self.ports, self.provider = seed, ports, provider
        self.payments: list[Payment] = []
        self.answers = Counter[int]()
        self.ending, self.lock = threading.Event(), threading.Lock()
        self.stream, self.pool = self.notifications(), ThreadPoolExecutor(SENDERS)

    def __enter__(self) -> "Traffic":
        self.senders = [self.pool.submit(self.send, Random(n)) for n in range(SENDERS)]
        return self

    def __exit__(self, *_: object) -> None:
        self.ending.set()
        for sender in self.senders:
            sender.result()
        self.pool.shutdown()

    def notifications(self) -> Iterator[tuple[Payment, str]]:
        random, numbers = Random(self.seed), itertools.count()
        while not self.ending.is_set() and len(self.payments) < MAX_PAYMENTS:
            fresh = [
                new_payment(random, f"{self.seed}-{next(numbers)}")
                for _ in range(SHUFFLED_TOGETHER)
            ]
            self.payments += [payment for payment in fresh if payment.reports]
            for payment in fresh:
                if payment.reports:
                    self.provider.add(payment)
            # One old payment comes again, as after a resend from the dashboard.
            batch = [
                (payment, body)
                for payment in [*fresh, random.choice(self.payments or fresh)]
                for body in payment.reports
                if body not in payment.lost
                for _ in range(random.choice([1, 1, 2, 3]))
            ]
            random.shuffle(batch)
            yield from batch

    def next(self) -> tuple[Payment, str] | None:
        with self.lock:
            return next(self.stream, None)

    def resend(self) -> None:
        """All that was acknowledged, as from CoinPayments' dashboard after a restore."""
        bodies = {body: payment for payment in self.payments for body in payment.acknowledged}
        self.stream = ((payment, body) for body, payment in bodies.items())
        with ThreadPoolExecutor(SENDERS) as pool:
            list(pool.map(self.send, map(Random, range(SENDERS))))

    def send(self, random: Random) -> None:
        for payment, body in iter(self.next, None):
            sign = ipn_headers if payment.path == "/ipn" else webhook_headers
            deadline, status = time.monotonic() + PATIENCE_SECONDS, 0
            while status != 200:
                time.sleep(random.uniform(0, 0.02))
                port = random.choice(self.ports)
                status, answer = request(port, payment.path, body.encode(), sign(body.encode()))
                with self.lock:
                    self.answers[status] += 1
                # A service that thaws finds that its requests have taken too long.
                if status not in (0, 200, 408, 503) or time.monotonic() > deadline:
                    raise RuntimeError(f"{payment.id} was answered {status}: {answer!r}")
            payment.acknowledged.append(body)
