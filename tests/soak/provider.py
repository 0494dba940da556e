"""Stands in for the legacy API of an account that a second shop shares."""

import itertools
import json
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random
from urllib.parse import parse_qsl, urlsplit

from model import OUR_URL, Payment, Payout
from rig import Json

FEE = Decimal("0.001")
MAX_LAG_SECONDS = 1.5
MAX_PENDING_SECONDS = 1
# The history keeps a whole note, or cuts it in its reference, in its amount or after its mark.
NOTE_LENGTHS = [200, 200, 200, 48, 36, 32]
FATES = {"take": 7, "refuse": 1, "lose call": 1, "lose reply": 2}
STATUS_TEXTS = {-1: "Cancelled", 0: "Waiting for email confirmation", 1: "Pending", 2: "Complete"}
CURRENCIES = [
    {"id": "1", "symbol": "BTC", "decimalPlaces": 8},
    {"id": "5057", "symbol": "USD", "decimalPlaces": 2},
]

# The HTTP status and the body.
Reply = tuple[int, str]


def success(result: object) -> Reply:
    return 200, json.dumps({"error": "ok", "result": result})


def refusal(text: str) -> Reply:
    return 200, json.dumps({"error": text, "result": []})


GLITCHES = [(200, ""), (200, "<html>"), refusal("Internal error")]
OUTAGES = [
    *GLITCHES,
    (403, "<html>Forbidden</html>"),
    (502, "<html>Bad gateway</html>"),
    refusal("This API Key does not have permission to use that command!"),
]


def withdrawal_info(created_at: float, status: int, coin: str, sum: Decimal, address: str) -> Json:
    """As `get_withdrawal_info` gives it. Only the history adds the id and the note."""
    info = {
        "time_created": int(created_at),
        "status": status,
        "status_text": STATUS_TEXTS[status],
        "coin": coin,
        "amount": int(sum * 10**8),
        "amountf": f"{sum:.8f}",
    }
    return info | {"send_address": address, "send_txid": "00ff"} if status == 2 else info


def payout_info(payout: Payout) -> Json:
    end = 2 if payout.completes else -1
    status = end if payout.has_ended else 1
    sum = payout.amount + payout.fee
    return withdrawal_info(payout.created_at, status, payout.coin, sum, payout.address)


class Provider(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, seed: int) -> None:
        super().__init__(("127.0.0.1", 0), Call)
        self.random, self.failing = Random(seed), True
        self.is_history_broken = False
        self.mishaps = Counter[str]()
        # It is set when a payout is taken, before its reply.
        self.has_paid = threading.Event()
        self.numbers = itertools.count()
        self.payments: dict[str, Json] = {}
        self.payouts: dict[str, Payout] = {}
        # The withdrawals that the site has not asked for, as from the dashboard.
        self.other_withdrawals: dict[str, Json] = {}
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def settings(self) -> Json:
        url = f"http://127.0.0.1:{self.server_port}"
        return {
            "legacy.public_key": "public",
            "legacy.private_key": "private",
            "legacy.ipn_urls": [OUR_URL],
            "legacy.api_url": url,
            "v2.api_url": url,
            "reconcile.every": "2s",
        }

    def add(self, payment: Payment) -> None:
        listing = payment.listing
        if listing is None:
            return
        if payment.type == "withdrawal":
            self.other_withdrawals[payment.id] = withdrawal_info(
                time.time(), int(listing.status), listing.coin, Decimal("0.5"), "mOwner"
            )
            return
        checkout = {"currency": "USD", "amountf": 25, "ipn_url": listing.ipn_url}
        self.payments[payment.id] = {
            "time_created": int(time.time()) + 1,
            "status": int(listing.status),
            "coin": listing.coin,
            "checkout": checkout,
        }

    def all_payouts(self) -> list[Payout]:
        return list(self.payouts.values())

    def payouts_to(self, address: str) -> list[Payout]:
        return [payout for payout in self.all_payouts() if payout.address == address]

    def paid_to(self, address: str) -> Decimal:
        amounts = (payout.amount for payout in self.payouts_to(address) if payout.completes)
        return sum(amounts, Decimal(0))

    def await_payouts(self) -> None:
        """Waits until each payout has ended, and the history hides none."""
        last = max((max(it.listed_at, it.ends_at) for it in self.all_payouts()), default=0)
        time.sleep(max(0, last - time.time()))

    @contextmanager
    def broken_history(self) -> Iterator[None]:
        self.is_history_broken = True
        try:
            yield
        finally:
            self.is_history_broken = False

    def answer(self, form: dict[str, str]) -> Reply:
        if form["cmd"] == "create_withdrawal":
            return self.withdraw(form)
        if form["cmd"] == "get_withdrawal_history" and self.is_history_broken:
            self.mishaps["no history"] += 1
            return self.random.choice(OUTAGES)
        if self.failing and self.random.random() < 0.05:
            return self.random.choice(GLITCHES)
        return self.look_up(form)

    def withdraw(self, form: dict[str, str]) -> Reply:
        """It may refuse, or lose the call or the reply, but it never lies."""
        [fate] = self.random.choices(list(FATES), list(FATES.values()))
        if fate != "take":
            self.mishaps[fate] += 1
        if fate == "refuse":
            return refusal("That amount is larger than your balance!")
        if fate == "lose call":
            return 502, "<html>Bad gateway</html>"
        payout = self.pay(form)
        self.has_paid.set()
        time.sleep(self.random.uniform(0, 0.1))
        if fate == "lose reply":
            return 200, ""
        return success({"id": payout.id, "status": 1, "amount": payout_info(payout)["amountf"]})

    def pay(self, form: dict[str, str]) -> Payout:
        now = time.time()
        lag = self.random.choice([0, 0, self.random.uniform(0, MAX_LAG_SECONDS)])
        asked = Decimal(form["amount"])
        payout = Payout(
            id=f"CW{next(self.numbers):024}",
            amount=asked if form.get("add_tx_fee") == "1" else asked - FEE,
            fee=FEE,
            coin=form["currency"],
            address=form["address"],
            note=form["note"][: self.random.choice(NOTE_LENGTHS)],
            completes=self.random.random() < 0.75,
            created_at=now,
            listed_at=now + lag,
            ends_at=now + self.random.choice([0, self.random.uniform(0, MAX_PENDING_SECONDS)]),
        )
        self.payouts[payout.id] = payout
        self.mishaps.update({"lag": int(lag > 0), "cut note": int(payout.note != form["note"])})
        return payout

    def history(self, newer: int) -> list[Json]:
        """Newest first."""
        entries = [{"id": id, **info} for id, info in list(self.other_withdrawals.items())]
        entries += [
            {"id": payout.id, "note": payout.note, **payout_info(payout)}
            for payout in self.all_payouts()
            if payout.listed_at <= time.time()
        ]
        entries.sort(key=lambda entry: entry["time_created"])
        return [entry for entry in reversed(entries) if entry["time_created"] >= newer]

    def look_up(self, form: dict[str, str]) -> Reply:
        newer = int(form.get("newer", 0))
        start = int(form.get("start", 0))
        page = slice(start, start + min(int(form.get("limit", 25)), 100))
        match form["cmd"]:
            case "get_tx_ids":
                newest = reversed(list(self.payments.items()))
                return success([id for id, info in newest if info["time_created"] >= newer][page])
            case "get_tx_info":
                return success(self.payments[form["txid"]])
            case "get_tx_info_multi":
                brief = {"error": "ok", "checkout": None}
                return success({id: self.payments[id] | brief for id in form["txid"].split("|")})
            case "get_withdrawal_info" if form["id"] in self.payouts:
                return success(payout_info(self.payouts[form["id"]]))
            case "get_withdrawal_info" if form["id"] in self.other_withdrawals:
                return success(self.other_withdrawals[form["id"]])
            case "get_withdrawal_info":
                return refusal("Invalid withdrawal ID!")
            case "get_withdrawal_history":
                return success(self.history(newer)[page])
            case _:
                return success([])


class Call(BaseHTTPRequestHandler):
    server: Provider

    def handle(self) -> None:
        # The caller is killed in the middle of calls.
        with suppress(OSError, KeyError, TypeError):
            super().handle()

    def log_message(self, *_: object) -> None:
        pass

    def do_GET(self) -> None:
        """The new platform's API knows only its currencies."""
        match urlsplit(self.path).path.split("/")[-1]:
            case "currencies":
                self.reply(200, json.dumps(CURRENCIES))
            case "wallets":
                self.reply(200, "[]")
            case "invoices":
                self.reply(200, '{"items": []}')
            case _:
                self.reply(404, "")

    def do_POST(self) -> None:
        length = int(self.headers["Content-Length"])
        body = self.rfile.read(length)
        # A caller that was killed may have sent only a part.
        if len(body) == length:
            self.reply(*self.server.answer(dict(parse_qsl(body.decode()))))

    def reply(self, status: int, body: str) -> None:
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())
