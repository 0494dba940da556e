"""A site that keeps its users' balances, on either platform. It needs only the standard library.

export COINHOOK_API=http://127.0.0.1:8081/api/v1 PAYER_TOKEN=...
python3 balances.py site.db address ada LTC
python3 balances.py site.db withdraw payout-1 ada 0.25 LTC ADDRESS
python3 balances.py site.db balance ada LTC

[handlers.site]
command = ["python3", "balances.py", "site.db", "event"]
"""

import json
import os
import sqlite3
import sys
import time
from decimal import Decimal, getcontext
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

getcontext().prec = 100  # so that no sum is rounded
db = sqlite3.connect(sys.argv[1], timeout=30, isolation_level=None)
db.execute("CREATE TABLE IF NOT EXISTS entries (id TEXT PRIMARY KEY, user, coin, amount TEXT)")


def call(path: str, request: dict[str, str] | None = None) -> tuple[int, dict[str, str]]:
    """Each call is safe to repeat, so it repeats until the answer is a 2xx or a 4xx."""
    headers = {"Authorization": f"Bearer {os.environ['PAYER_TOKEN']}"}
    body = json.dumps(request).encode() if request else None
    message = Request(f"{os.environ['COINHOOK_API']}/{path}", body, headers)
    for _ in range(60):
        try:
            with urlopen(message, timeout=90) as reply:
                return reply.status, json.load(reply)
        except OSError as error:
            if isinstance(error, HTTPError) and error.code < 500:
                return error.code, json.load(error)
            time.sleep(1)
    sys.exit("coinhook has given no answer; run the same command again")


def book(id: str, user: str, coin: str, amount: Decimal) -> bool:
    """Once for each id. False if it was booked before."""
    row = (id, user, coin.upper(), str(amount))
    return db.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?)", row).rowcount == 1


def balance(user: str, coin: str) -> Decimal:
    rows = db.execute(
        "SELECT amount FROM entries WHERE (user, coin) = (?, ?)", (user, coin.upper())
    )
    return sum((Decimal(amount) for (amount,) in rows), Decimal(0))


def entry(id: str) -> tuple[str, str, Decimal] | None:
    row = db.execute("SELECT user, coin, amount FROM entries WHERE id = ?", (id,)).fetchone()
    return (row[0], row[1], Decimal(row[2])) if row else None


def refund(reference: str) -> None:
    if debit := entry(f"out:{reference}"):
        user, coin, amount = debit
        book(f"back:{reference}", user, coin, -amount)


def withdraw(reference: str, user: str, amount: str, coin: str, address: str) -> str:
    # The debit comes first, so that a crash cannot send what the user still has.
    db.execute("BEGIN IMMEDIATE")
    debit = (user, coin.upper(), -Decimal(amount))
    is_new = book(f"out:{reference}", *debit)
    if entry(f"out:{reference}") != debit or entry(f"back:{reference}"):
        sys.exit("this reference has other terms, or has failed before; use a new one")
    if Decimal(amount) <= 0 or (is_new and balance(user, coin) < 0):
        sys.exit("the balance does not cover it")
    db.execute("COMMIT")
    terms = {"reference": reference, "amount": amount, "coin": coin, "address": address}
    status, answer = call("withdrawals", terms)
    # What coinhook has stored, perhaps in an earlier run, only `withdrawal.failed` refunds.
    if status >= 400 and (is_new or call(f"withdrawals/{quote(reference, safe='')}")[0] == 404):
        refund(reference)
    return answer.get("state") or sys.exit(answer["detail"])


def on_event() -> None:
    event = json.load(sys.stdin)
    data = event["data"]
    if event["type"] == "deposit.completed":
        # Failing makes coinhook tell a person, who credits it by hand and discards the delivery.
        user = data["reference"] or sys.exit("this deposit names no customer")
        gained = Decimal(data["amount"]) - Decimal(data["fee"] or 0)
        book(event["id"], user, data["currency"], gained)
    elif event["type"] == "withdrawal.failed":
        refund(data["reference"])


match sys.argv[2:]:
    case ["address", user, coin]:
        print(json.dumps(call("addresses", {"reference": user, "coin": coin})[1]))
    case ["withdraw", reference, user, amount, coin, address]:
        print(withdraw(reference, user, amount, coin, address))
    case ["balance", user, coin]:
        print(f"{balance(user, coin).normalize():f}")
    case ["event"]:
        on_event()
    case _:
        sys.exit(__doc__)
