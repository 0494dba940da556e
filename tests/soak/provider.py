"""Stands in for the legacy API of an account that a second shop shares."""

import json
import threading
import time
import uuid
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random
from urllib.parse import parse_qsl

from model import OUR_URL, Listing
from rig import Json


class Provider(ThreadingHTTPServer):
    def __init__(self, seed: int) -> None:
        super().__init__(("127.0.0.1", 0), Call)
        self.random, self.failing = Random(seed), True
        self.payments: dict[str, Json] = {}
        self.payouts: list[Json] = []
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

    def add(self, id: str, listing: Listing) -> None:
        checkout = {"currency": "USD", "amountf": 25, "ipn_url": listing.ipn_url}
        self.payments[id] = {
            "time_created": int(time.time()) + 1,
            "status": int(listing.status),
            "coin": listing.coin,
            "checkout": checkout,
        }

    def payouts_of(self, reference: str) -> list[Json]:
        return [payout for payout in self.payouts if payout["note"].endswith(f"-{reference}")]

    def withdraw(self, form: dict[str, str]) -> str:
        """The whole reply. It may refuse, or lose the call or the reply, but it never lies."""
        [fate] = self.random.choices(["take", "refuse", "lose call", "lose reply"], [7, 1, 1, 1])
        if fate in ("refuse", "lose call"):
            return '{"error": "Insufficient funds"}' if fate == "refuse" else "<html>"
        id, status = f"CW{uuid.uuid4().hex}", self.random.choice([2, 2, 2, -1])
        terms = {"coin": form["currency"], "amountf": form["amount"], "note": form["note"]}
        self.payouts.append({"id": id, "status": status, "time_created": int(time.time()), **terms})
        time.sleep(self.random.uniform(0, 0.1))
        return json.dumps({"error": "ok", "result": {"id": id}}) if fate == "take" else ""

    def result(self, form: dict[str, str]) -> object:
        match form["cmd"]:
            case "get_tx_ids":
                newest = reversed(list(self.payments.items()))
                ids = [id for id, info in newest if info["time_created"] >= int(form["newer"])]
                return ids[int(form["start"]) :][: int(form["limit"])]
            case "get_tx_info":
                return self.payments[form["txid"]]
            case "get_tx_info_multi":
                brief = {"error": "ok", "checkout": None}
                return {id: self.payments[id] | brief for id in form["txid"].split("|")}
            case "get_withdrawal_info":
                return next((it for it in self.payouts if it["id"] == form["id"]), {"status": 0})
            case "get_withdrawal_history":
                since = [it for it in self.payouts if it["time_created"] >= int(form["newer"])]
                return since[::-1][int(form["start"]) :][: int(form["limit"])]
            case _:
                return []


class Call(BaseHTTPRequestHandler):
    server: Provider

    def handle(self) -> None:
        # The caller is killed in the middle of calls.
        with suppress(OSError, KeyError, TypeError):
            super().handle()

    def log_message(self, *_: object) -> None:
        pass

    def do_GET(self) -> None:
        """The new platform's API allows nothing."""
        self.send_error(403)

    def do_POST(self) -> None:
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        reply = json.dumps({"error": "ok", "result": self.server.result(form)})
        if form["cmd"] == "create_withdrawal":
            reply = self.server.withdraw(form)
        elif self.server.failing and self.server.random.random() < 0.05:
            reply = self.server.random.choice(["", "<html>", '{"error": "Internal error"}'])
        self.send_response(200)
        self.end_headers()
        self.wfile.write(reply.encode())
