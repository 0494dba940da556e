"""What one withdrawal costs after 50 in the last day, and after 5,000."""

import ctypes
import json
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import takewhile
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

from contenders import Contenders
from rig import (
    MERCHANT,
    NEW_PLATFORM,
    Coinhook,
    Json,
    ipn_headers,
    request,
    wait_for,
    webhook_headers,
)
from throughput import unindexed

SIZES = (50, 5_000)
MEASURED = 200
# The earlier withdrawals are spread over this much of the last day.
SPREAD_SECONDS = 23 * 3600
PAYER_TOKEN = "bench-payer-token-0123456789"
AMOUNT = "0.50000000"


@dataclass
class Payout:
    id: str
    created_at: int
    note: str

    def as_withdrawal(self) -> Json:
        return {
            "id": self.id,
            "time_created": self.created_at,
            "status": 2,
            "coin": "BTC",
            "amount": 50_000_000,
            "amountf": AMOUNT,
            "note": self.note,
            "send_address": "bc1qada",
        }

    def as_transaction(self) -> Json:
        return {
            "id": self.id,
            "spendRequestId": f"spend-{self.id}",
            "dateCreated": datetime.fromtimestamp(self.created_at, UTC).isoformat(),
            "transactionType": "externalSpend",
            "transactionStatus": "confirmedOnBlockchain",
            "fromCurrencyId": "1",
            "fromCurrencySymbol": "BTC",
            "fromAmount": AMOUNT,
            "toCurrencyId": "1",
            "toCurrencySymbol": "BTC",
            "toAmount": AMOUNT,
            "toAddress": "bc1qada",
            "confirmations": 3,
            "requiredConfirmations": 3,
            "memo": self.note,
        }

    def as_ipn(self) -> bytes:
        fields = {"merchant": MERCHANT, "ipn_type": "withdrawal", "id": self.id, "status": "2"}
        return urlencode({**fields, "currency": "BTC", "amount": AMOUNT}).encode()

    def as_webhook(self) -> bytes:
        webhook = {
            "walletId": "wallet",
            "transactionId": self.id,
            "spendRequestId": f"spend-{self.id}",
            "transactionType": "ExternalSpend",
            "transactionStatus": "ConfirmedOnBlockchain",
            "address": "bc1qada",
            "amount": AMOUNT,
            "symbol": "BTC",
            "confirmations": 3,
            "requiredConfirmations": 3,
        }
        return json.dumps(webhook).encode()


class Account(ThreadingHTTPServer):
    """Both platforms' APIs. It dates its first `earlier` payouts evenly over the last day."""

    def __init__(self, earlier: int) -> None:
        super().__init__(("127.0.0.1", 0), Call)
        now = int(time.time())
        self.dates = (now - SPREAD_SECONDS * left // earlier for left in range(earlier, 0, -1))
        self.calls = 0
        # Newest first.
        self.payouts: list[Payout] = []
        self.wallets: list[Json] = []
        self.requested_memo = ""
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def next_id(self) -> str:
        return f"CW{len(self.payouts)}"

    def pay(self, note: str) -> None:
        self.payouts.insert(0, Payout(self.next_id(), next(self.dates, int(time.time())), note))

    def legacy_result(self, form: dict[str, str]) -> object:
        match form["cmd"]:
            case "create_withdrawal":
                self.pay(form["note"])
                return {"id": self.payouts[0].id, "status": 1, "amount": AMOUNT}
            case "get_withdrawal_history":
                newer = int(form.get("newer", 0))
                found = list(takewhile(lambda payout: payout.created_at >= newer, self.payouts))
                page = found[int(form.get("start", 0)) :][: int(form.get("limit", 25))]
                return [payout.as_withdrawal() for payout in page]
        raise NotImplementedError(form["cmd"])

    def new_result(self, method: str, path: str, body: Json) -> object:
        url = urlsplit(path)
        query = dict(parse_qsl(url.query))
        skip = int(query.get("skip", 0))
        page = slice(skip, skip + min(int(query.get("take", 100)), 100))
        match method, url.path.replace("/merchant", "").split("/")[3:]:
            case "GET", ["currencies"]:
                return [{"id": "1", "symbol": "BTC", "decimalPlaces": 8}]
            case "POST", ["wallets"]:
                wallet = {"walletId": "wallet", "currencyId": "1", "hasPermanentAddresses": True}
                self.wallets.append({**wallet, "label": body["label"]})
                return {"walletId": "wallet"}
            case "GET", ["wallets"]:
                return self.wallets[page]
            case "GET", ["wallets", "count"]:
                return len(self.wallets)
            case "GET", ["wallets", "wallet"]:
                return self.wallets[0]
            case "GET", ["wallets", "wallet", "transactions"]:
                return [payout.as_transaction() for payout in self.payouts[page]]
            case "GET", ["wallets", "wallet", "transactions", "count"]:
                return len(self.payouts)
            case "POST", ["wallets", "wallet", "spend", "request"]:
                self.requested_memo = body["memo"]
                sums = {"fromAmount": AMOUNT, "toAmount": AMOUNT}
                return {"spendRequestId": f"spend-{self.next_id()}", **sums}
            case "POST", ["wallets", "wallet", "spend", "confirmation"]:
                self.pay(self.requested_memo)
                return None
        raise NotImplementedError(f"{method} {path}")


class Call(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Account

    def do_GET(self) -> None:
        self.reply(self.server.new_result("GET", self.path, {}))

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path.startswith("/api/v"):
            self.reply(self.server.new_result("POST", self.path, json.loads(body)))
        else:
            self.reply({"error": "ok", "result": self.server.legacy_result(dict(parse_qsl(body)))})

    def reply(self, result: object) -> None:
        self.server.calls += 1
        body = json.dumps(result)
        self.wfile.write(f"HTTP/1.1 200 OK\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())


@dataclass
class Cost:
    cpu_ms: float
    calls: float


def cpu_seconds(service: Coinhook) -> float:
    """Of all its threads, also those that have ended."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(service.pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


def settings(account: Account, platform: str) -> Json:
    url = f"http://127.0.0.1:{account.server_port}"
    legacy = {"legacy.public_key": "public", "legacy.private_key": "private", "legacy.api_url": url}
    return {
        **(legacy if platform == "legacy" else {**NEW_PLATFORM, "v2.api_url": url}),
        "reconcile.every": "off",
        "withdrawals.daily_limit.BTC": "1000000",
        "admin.tokens.site.token": PAYER_TOKEN,
        "admin.tokens.site.role": "payer",
    }


def withdraw(service: Coinhook, account: Account, platform: str) -> None:
    """The site's call, and then the notification that completes the withdrawal."""
    reference = f"payout-{len(account.payouts)}"
    terms = {"reference": reference, "amount": AMOUNT, "coin": "BTC", "address": "bc1qada"}
    call = json.dumps({**terms, "platform": platform}).encode()
    headers = {"Authorization": f"Bearer {PAYER_TOKEN}"}
    status, answer = request(service.admin_port, "/api/v1/withdrawals", call, headers)
    assert status == 201 and json.loads(answer)["state"] == "pending", answer
    if platform == "legacy":
        ipn = account.payouts[0].as_ipn()
        status, answer = request(service.port, "/ipn", ipn, ipn_headers(ipn))
    else:
        webhook = account.payouts[0].as_webhook()
        status, answer = request(service.port, "/webhook", webhook, webhook_headers(webhook))
    assert status == 200, answer


def measure(contenders: Contenders, binary: Path | None, platform: str, earlier: int) -> Cost:
    with (
        Account(earlier) as account,
        contenders.coinhook("coinhook.db", settings(account, platform), binary) as service,
    ):
        for _ in range(earlier):
            withdraw(service, account, platform)
        wait_for("the search index", lambda: not unindexed(service))
        cpu_before = cpu_seconds(service)
        calls_before = account.calls
        for _ in range(MEASURED):
            withdraw(service, account, platform)
        cpu_ms = (cpu_seconds(service) - cpu_before) * 1000
        calls = account.calls - calls_before
        assert not service.api("withdrawals?state=pending")["items"]
    return Cost(cpu_ms / MEASURED, calls / MEASURED)


def report(contenders: Contenders, binary: Path | None = None) -> None:
    few, many = SIZES
    print(f"| One withdrawal | After {few:,} | After {many:,} | Ratio |\n|---|--:|--:|--:|")
    for platform, name in ("legacy", "Legacy"), ("v2", "New platform"):
        small, large = (measure(contenders, binary, platform, size) for size in SIZES)
        rows = {"CPU ms": (small.cpu_ms, large.cpu_ms), "API calls": (small.calls, large.calls)}
        for unit, (first, second) in rows.items():
            print(f"| {name}, {unit} | {first:.1f} | {second:.1f} | {second / first:.2f} |")
