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
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen

getcontext().prec = 100  # so that no sum is rounded
db = sqlite3.connect(sys.argv[1], timeout=30, isolation_level=None)
db.executescript("""
    CREATE TABLE IF NOT EXISTS entries (id TEXT PRIMARY KEY, user, coin, amount TEXT);
    CREATE TABLE IF NOT EXISTS destinations (reference TEXT PRIMARY KEY, address);
""")


def post(path: str, body: dict[str, str]) -> tuple[int, str]:
    """The answer's status and text. The status is 0 if there is no answer."""
    url = f"{os.environ['COINHOOK_API']}/{path}"
    headers = {"Authorization": f"Bearer {os.environ['PAYER_TOKEN']}"}
    try:
        with urlopen(Request(url, json.dumps(body).encode(), headers), timeout=90) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()
    except (OSError, HTTPException) as error:
        return 0, str(error)


def book(id: str, user: str, coin: str, amount: Decimal) -> None:
    """Once for each id."""
    db.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?)", (id, user, coin, str(amount)))


def entry(id: str) -> tuple[str, str, Decimal] | None:
    row = db.execute("SELECT user, coin, amount FROM entries WHERE id = ?", [id]).fetchone()
    return (row[0], row[1], Decimal(row[2])) if row else None


def balance(user: str, coin: str) -> Decimal:
    rows = db.execute("SELECT amount FROM entries WHERE user = ? AND coin = ?", (user, coin))
    return sum((Decimal(amount) for (amount,) in rows), Decimal(0))


def debit(reference: str, user: str, amount: str, coin: str, address: str) -> None:
    """Takes the amount once, however often the same withdrawal is asked for."""
    taken = (user, coin, -Decimal(amount))
    with db:
        db.execute("BEGIN IMMEDIATE")
        book(f"out:{reference}", *taken)
        db.execute("INSERT OR IGNORE INTO destinations VALUES (?, ?)", (reference, address))
        first = db.execute("SELECT address FROM destinations WHERE reference = ?", [reference])
        if entry(f"out:{reference}") != taken or first.fetchone() != (address,):
            sys.exit("this reference has other terms; use a new one")
        if Decimal(amount) <= 0 or balance(user, coin) < 0:
            sys.exit("the balance does not cover it")


def refund(reference: str) -> None:
    if taken := entry(f"out:{reference}"):
        user, coin, amount = taken
        book(f"back:{reference}", user, coin, -amount)


def withdraw(reference: str, user: str, amount: str, coin: str, address: str) -> str:
    """Gives the withdrawal's state. If it is interrupted, run it again with the same arguments."""
    # The debit comes first, so that a crash cannot send what the user still has.
    debit(reference, user, amount, coin, address)
    terms = {"reference": reference, "amount": amount, "coin": coin, "address": address}
    pause = 1.0
    # Never repeat what has been refunded. A restored coinhook may have forgotten that it failed.
    while not entry(f"back:{reference}"):
        status, answer = post("withdrawals", terms)
        if status in (200, 201):
            return str(json.loads(answer)["state"])
        if status == 400:
            refund(reference)
            sys.exit(answer)
        # No other answer allows a refund, since an earlier try may have been sent.
        if 400 < status < 500 and status not in (408, 429):
            sys.exit(answer)  # The same call would get the same answer.
        print(f"trying again after: {answer}", file=sys.stderr)
        time.sleep(pause)
        pause = min(pause * 1.2, 60)  # CoinPayments throttles an account whose calls keep failing.
    return "failed"


def on_event() -> None:
    event = json.load(sys.stdin)
    data = event["data"]
    if event["type"] == "deposit.completed":
        # Failing makes coinhook tell a person, who credits it by hand and closes it.
        user = data["reference"] or sys.exit("this deposit names no customer")
        book(event["id"], user, data["currency"].upper(), Decimal(data["net"]))
    elif event["type"] == "withdrawal.failed":
        refund(data["reference"])


match sys.argv[2:]:
    case ["address", user, coin]:
        status, answer = post("addresses", {"reference": user, "coin": coin})
        if status not in (200, 201):
            sys.exit(answer)
        print(answer)
    case ["withdraw", reference, user, amount, coin, address]:
        print(withdraw(reference, user, amount, coin.upper(), address))
    case ["balance", user, coin]:
        print(f"{balance(user, coin.upper()).normalize():f}")
    case ["event"]:
        on_event()
    case _:
        sys.exit(__doc__)
