"""Life cycles of payments, and what must become of them. It shares nothing with the service."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from random import Random
from urllib.parse import urlencode

from rig import MERCHANT, Json

LADDER = ["pending", "failed", "held", "completed", "reversed"]
PENDING, FAILED, HELD, COMPLETED, REVERSED = LADDER

# For each route and type: every status that is sent, and the state that it reports.
STATUSES = {
    ("/ipn", "api"): {
        "0": PENDING,
        "1": PENDING,
        "-1": FAILED,
        "2": COMPLETED,
        "100": COMPLETED,
        "-2": REVERSED,
    },
    ("/ipn", "deposit"): {"0": PENDING, "2": PENDING, "-1": FAILED, "100": COMPLETED},
    ("/ipn", "withdrawal"): {"0": PENDING, "1": PENDING, "-1": FAILED, "2": COMPLETED},
    ("/webhook", "invoice"): {
        "Unpaid": PENDING,
        "Paid": PENDING,
        "TimedOut": FAILED,
        "Completed": COMPLETED,
    },
    ("/webhook", "deposit"): {
        "Pending": PENDING,
        "Completed": PENDING,
        "Failed": FAILED,
        "ConfirmedOnBlockchain": COMPLETED,
    },
}
CHANCES = {PENDING: 0.7, FAILED: 0.2, COMPLETED: 0.8, REVERSED: 0.1}
WITHDRAWAL_ENDS = ("withdrawal.completed", "withdrawal.failed")
OUR_URL, THEIR_URL = "https://pay.example.com/ipn", "https://other.example.com/ipn"


@dataclass
class Listing:
    """What the API says of a payment."""

    status: str
    coin: str
    ipn_url: str


@dataclass
class Payment:
    id: str
    path: str
    type: str
    # The state that each of its bodies reports.
    reports: dict[str, str]
    listing: Listing | None = None
    # The bodies that never arrive.
    lost: set[str] = field(default_factory=set)
    acknowledged: list[str] = field(default_factory=list)


@dataclass
class Withdrawal:
    """What the site asks for. Each has an address of its own, by which its payouts are counted."""

    reference: str
    user: str
    amount: Decimal
    coin: str
    address: str

    @property
    def is_valid(self) -> bool:
        return self.amount == round(self.amount, 8)


@dataclass
class Payout:
    """A withdrawal that CoinPayments has taken. Its recipient gets `amount` if it completes."""

    id: str
    amount: Decimal
    fee: Decimal
    coin: str
    address: str
    note: str
    completes: bool
    created_at: float
    # When the history begins to show it.
    listed_at: float
    ends_at: float

    @property
    def has_ended(self) -> bool:
        return time.time() >= self.ends_at


def ipn(id: str, type: str, status: str, test_coin: bool) -> str:
    coin = "LTCT" if test_coin else "LTC"
    fields = {
        "api": {"txn_id": id, "amount1": "25", "currency1": "USD", "currency2": coin},
        "deposit": {"deposit_id": id, "amount": "0.5", "currency": coin},
        "withdrawal": {"id": id, "amount": "0.5", "currency": coin},
    }
    return urlencode({"merchant": MERCHANT, "ipn_type": type, "status": status, **fields[type]})


def webhook(id: str, type: str, status: str) -> str:
    if type == "invoice":
        amount = {"currency": {"id": 5057}, "total": 2500}
        funds = 25000 if status in ("Paid", "Completed") else 0
        attempts = [{"hotWallet": {"currency": {"id": 1}, "confirmedAmount": funds}}]
        invoice = {"id": id, "state": status, "amount": amount, "payments": attempts}
        return json.dumps({"invoice": invoice})
    transaction = {
        "walletId": "wallet",
        "transactionId": id,
        "transactionType": "UtxoExternalReceive",
        "transactionStatus": status,
        "amount": "0.005",
        "symbol": "BTC",
        "confirmations": 2 if status == "ConfirmedOnBlockchain" else 1,
        "requiredConfirmations": 2,
    }
    return json.dumps(transaction)


def new_payment(random: Random, id: str) -> Payment:
    (path, type), statuses = random.choice(list(STATUSES.items()))
    test_coin = path == "/ipn" and random.random() < 0.1
    reports, last = {}, "0"
    for status, state in statuses.items():
        if random.random() < CHANCES[state]:
            body = ipn(id, type, status, test_coin) if path == "/ipn" else webhook(id, type, status)
            held = state == COMPLETED and test_coin and type != "withdrawal"
            reports[body], last = HELD if held else state, status
    in_wallet = (path, type) == ("/webhook", "deposit")
    payment = Payment(f"wallet:{id}" if in_wallet else id, path, type, reports)
    if type == "withdrawal":
        payment.listing = Listing(last, "LTCT" if test_coin else "LTC", OUR_URL)
    if type == "api":
        ours = random.random() < 0.8
        payment.listing = Listing(
            last, "LTCT" if test_coin else "LTC", OUR_URL if ours else THEIR_URL
        )
        # A payment that has completed is not asked about again, so its reversal must arrive.
        loses = REVERSED not in reports.values() and random.random() < 0.5
        payment.lost = {body for body in reports if not ours or (loses and random.random() < 0.8)}
    return payment


def objections(
    payment: Payment,
    stored: Json | None,
    attempts: list[tuple[Json, bool]],
    filed: dict[str, str],
    left_behind: set[str],
) -> Iterator[str]:
    """`attempts` are the events that reached the receiver, and whether it accepted each.

    `filed` is the first input of the command handler for each event id. `left_behind` are the
    events of a renamed handler, which hold up no later event until they are moved.
    """
    if payment.listing and payment.listing.ipn_url == THEIR_URL:
        # A reversal whose lookup has failed is kept, so that no late IPN could complete it.
        is_only_kept = stored and stored["state"] == REVERSED and not stored["events"]
        if attempts or (stored and not is_only_kept):
            yield "it is the other shop's, and was taken in"
        return
    if stored is None:
        yield "it is not stored"
        return
    kept = Counter({entry["body"]: entry["repeats"] + 1 for entry in stored["notifications"]})
    for body in Counter(payment.acknowledged) - kept:
        yield f"an acknowledged notification is lost: {body}"

    states = set(payment.reports.values())
    final = max(states, key=LADDER.index)
    if stored["state"] != final:
        yield f"it is {stored['state']}, not {final}"

    if final == HELD and not stored["needs_attention"]:
        yield "its money has reached neither a handler nor a person"

    events = stored["events"]
    rungs = [LADDER.index(event["data"]["state"]) for event in events]
    if rungs != sorted(rungs):
        yield f"its state fell back: {[LADDER[rung] for rung in rungs]}"
    if [event["data"]["sequence"] for event in events] != list(range(1, len(events) + 1)):
        yield "its events are not numbered from 1 without a gap"
    completions = sum(event["type"].endswith(".completed") for event in events)
    # A reversal that comes first rightly prevents the completion.
    if not (final == COMPLETED) <= completions <= (COMPLETED in states):
        yield f"it has {completions} completions"

    sent = {event["id"]: event["data"] for event in events}
    if any(sent.get(event["id"]) != event["data"] for event, _ in attempts):
        yield "the receiver got an event that the store does not have"
    states_sent = [event["data"]["state"] for event, _ in attempts]
    if states_sent != sorted(states_sent, key=LADDER.index):
        yield f"its states arrived out of order: {states_sent}"
    arrivals = [
        event["data"]["sequence"] for event, _ in attempts if event["id"] not in left_behind
    ]
    if arrivals != sorted(arrivals):
        yield f"its events arrived out of order: {arrivals}"
    accepted = {event["id"] for event, was_accepted in attempts if was_accepted}
    for event in events:
        superseded = event["data"]["state"] in (PENDING, FAILED) and event is not events[-1]
        overruled = final == REVERSED and event["id"] in left_behind and event is not events[-1]
        if event["id"] not in accepted and not superseded and not overruled:
            yield f"its {event['type']} was never delivered"
        if event["type"] == "payment.completed":
            text = filed.get(event["id"])
            # The command takes no reversals, so a reversal stops a completion that it has not had.
            if text is None and final == REVERSED:
                continue
            if not text or json.loads(text)["data"] != event["data"]:
                yield f"the command filed its completion as {text!r}"


def objections_after_restore(
    payment: Payment, stored: Json | None, attempts: list[tuple[Json, bool]]
) -> Iterator[str]:
    """A restored store repeats events, but each end only under the id that it had before."""
    if payment.listing and payment.listing.ipn_url == THEIR_URL:
        return
    final = max(payment.reports.values(), key=LADDER.index)
    if not stored or stored["state"] != final:
        yield f"it is {stored and stored['state']}, not {final}"
    for end in FAILED, COMPLETED, REVERSED:
        ids = {event["id"] for event, _ in attempts if event["type"].endswith(f".{end}")}
        if len(ids) > 1:
            yield f"it was {end} under {len(ids)} ids"
    is_taken = any(accepted and event["type"].endswith(f".{final}") for event, accepted in attempts)
    if final == COMPLETED and not is_taken:
        yield "its completion was never delivered"


def objections_to_withdrawal(
    asked: Withdrawal, payouts: list[Payout], attempts: list[tuple[Json, bool]]
) -> Iterator[str]:
    """`attempts` are the events that name its reference, or the id of one of its payouts."""
    if not asked.is_valid:
        if payouts or attempts:
            yield "it has too many decimals, and was taken in"
        return
    if len(payouts) > 1:
        yield f"it was sent {len(payouts)} times"
    for payout in payouts:
        if (payout.amount, payout.coin) != (asked.amount, asked.coin):
            yield f"its recipient gets {payout.amount} {payout.coin}, not {asked.amount}"
    told = {(event["data"]["reference"], event["data"]["amount"]) for event, _ in attempts}
    for reference, amount in told:
        if reference != asked.reference or Decimal(amount) != asked.amount:
            yield f"it asked for {asked.amount}, and an event has {amount} for {reference}"

    right = COMPLETED if any(payout.completes for payout in payouts) else FAILED
    endings = {
        (event["id"], event["type"])
        for event, accepted in attempts
        if accepted and event["type"] in WITHDRAWAL_ENDS
    }
    if [type for _, type in endings] != [f"withdrawal.{right}"]:
        yield f"it has {right}, and the site was told {endings}"
