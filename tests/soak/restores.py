"""Takes the store back in time three times: noticed, with a forced resume, and unnoticed."""

import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from faults import Faults, kill_and_wait
from model import Payment, Withdrawal
from payer import TOKEN as PAYER_TOKEN
from payer import Site, notify
from receiver import Receiver
from rig import TOKEN, Coinhook, Json, request, wait_for
from traffic import Traffic

# At least so many payouts come after each backup.
FORGOTTEN_PAYOUTS = 4
WHILE_PAUSED = Withdrawal("while-paused", "ada", Decimal(1), "LTC", "mPaused")


def ask(service: Coinhook, path: str, sent: bytes | None = None) -> Json | None:
    headers = {"Authorization": f"Bearer {TOKEN}"}
    status, body = request(service.admin_port, f"/api/v1/{path}", sent, headers)
    return dict(json.loads(body)) if status == 200 else None


def is_paused(service: Coinhook) -> bool:
    return b'coinhook_troubles{trouble="store_paused"} 1' in service.admin("/metrics")


@dataclass
class Restores:
    seed: int
    faults: Faults
    site: Site
    receiver: Receiver
    # Those that were sent around the backups.
    payments: list[Payment] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.provider = self.site.provider
        self.service = self.faults.services[0]

    def run(self) -> list[str]:
        """Gives what was wrong on the way. The caller compares the outcome with the model."""
        restores = self.noticed, self.forced, self.unnoticed
        return [f"{restore.__name__}: {text}" for restore in restores for text in restore()]

    def noticed(self) -> Iterator[str]:
        withdrawals = self.go_back("noticed", self.faults.back_up, self.faults.restore_backup)
        sent_before = self.receiver.ways.total(), len(self.provider.payouts)
        self.start(withdrawals)
        yield from self.objections_to_pause()
        if (self.receiver.ways.total(), len(self.provider.payouts)) != sent_before:
            yield "something has left the paused store"
        self.resume(force=False)
        self.site.repeat(withdrawals)

    def forced(self) -> Iterator[str]:
        """The operator ends the pause, although the history cannot be read."""
        withdrawals = self.go_back("forced", self.faults.back_up, self.faults.restore_backup)
        with self.provider.broken_history():
            self.start(withdrawals)
            yield from self.objections_to_pause()
            self.resume(force=True)
            yield from self.objections_to_sending_blind(withdrawals)
        self.site.repeat(withdrawals)

    def unnoticed(self) -> Iterator[str]:
        faults = self.faults
        withdrawals = self.go_back("unnoticed", faults.take_snapshot, faults.restore_snapshot)
        # Otherwise the first reconciliation would learn everything before the site asks again.
        with self.provider.broken_history():
            self.start(withdrawals)
            if is_paused(self.service):
                raise RuntimeError("the store has noticed the snapshot, so this tests nothing")
            yield from self.objections_to_sending_blind(withdrawals)
        self.site.repeat(withdrawals)

    def go_back(
        self, name: str, save: Callable[[], None], restore: Callable[[], None]
    ) -> list[Withdrawal]:
        """Saves the store amid traffic, and later restores it. Gives the withdrawals of that time.

        The services are left down.
        """
        faults, payouts = self.faults, self.provider.payouts
        first = len(self.site.withdrawals)
        faults.traffic = Traffic(f"{name}{self.seed}", faults.traffic.ports, self.provider)
        with faults.traffic, self.site.withdrawing(f"{name}{self.seed}"):
            time.sleep(0.5)
            save()
            enough = len(payouts) + FORGOTTEN_PAYOUTS
            wait_for("payouts after the backup", lambda: len(payouts) >= enough, 90)
        self.payments += faults.traffic.payments
        for service in faults.services:
            kill_and_wait(service)
        restore()
        # An event of a killed process may still be on its way to the site.
        time.sleep(0.5)
        self.site.books.await_events()
        # No store can learn of a payout that the history still hides.
        self.provider.await_payouts()
        return self.site.withdrawals[first:]

    def start(self, withdrawals: list[Withdrawal]) -> None:
        """Starts the services, and sends them the notifications again."""
        for service in self.faults.services:
            service.start()
        # Half of the payouts are left for the history to tell.
        for asked in withdrawals[::2]:
            for payout in self.provider.payouts_to(asked.address):
                notify(payout, self.service)
        self.faults.traffic.resend()

    def resume(self, force: bool) -> None:
        body = json.dumps({"force": force}).encode()
        if is_paused(self.service):
            wait_for("the pause to end", lambda: ask(self.service, "restored/release", body), 180)

    def post(self, asked: Withdrawal) -> int:
        """One try, which the site's books do not see."""
        terms = {
            "reference": asked.reference,
            "amount": str(asked.amount),
            "coin": asked.coin,
            "address": asked.address,
        }
        body = json.dumps(terms).encode()
        headers = {"Authorization": f"Bearer {PAYER_TOKEN}"}
        return request(self.service.admin_port, "/api/v1/withdrawals", body, headers)[0]

    def objections_to_pause(self) -> Iterator[str]:
        if not is_paused(self.service):
            yield "the store has not paused"
        elif (status := self.post(WHILE_PAUSED)) != 503:
            yield f"the paused store has answered a withdrawal with {status}"

    def objections_to_sending_blind(self, withdrawals: list[Withdrawal]) -> Iterator[str]:
        """Repeats the last one that was paid, while the history is broken."""
        paid = [asked for asked in withdrawals if self.provider.paid_to(asked.address)]
        if paid and (status := self.post(paid[-1])) not in (200, 503):
            yield f"without a history, {paid[-1].reference} was answered {status}"
