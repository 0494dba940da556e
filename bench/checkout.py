"""Whether a checkout waits for the search index."""

import itertools
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from contenders import Contenders
from generator import send
from rig import Coinhook
from scale import millis
from throughput import unindexed

BEHIND = 60_000
TIMES = 15
numbers = itertools.count()


class LegacyApi(BaseHTTPRequestHandler):
    """Answers every call as `create_transaction`."""

    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        created = {"txn_id": f"CP{next(numbers)}", "amount": "0.25", "address": "mExample"}
        body = json.dumps({"error": "ok", "result": created})
        self.wfile.write(f"HTTP/1.1 200 OK\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())


def checkout_ms(service: Coinhook) -> float:
    terms = {"amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "ada@example.com"}

    def checkout() -> None:
        service.api("checkouts", {"reference": f"checkout-{next(numbers)}", **terms})

    return millis(checkout, TIMES)


def report(contenders: Contenders) -> None:
    api = ThreadingHTTPServer(("127.0.0.1", 0), LegacyApi)
    threading.Thread(target=api.serve_forever, daemon=True).start()
    settings = {
        "legacy.public_key": "public",
        "legacy.private_key": "private",
        "legacy.api_url": f"http://127.0.0.1:{api.server_port}/",
        "reconcile.every": "off",
    }
    print("| Store | A checkout, ms | With the index behind, ms | Notifications behind |")
    print("|---|--:|--:|--:|")
    for name, database in ("SQLite", "coinhook.db"), ("PostgreSQL", contenders.new_database("run")):
        with contenders.coinhook(database, settings) as service:
            usual = checkout_ms(service)
            send(contenders.target, service.port, 300, count=BEHIND)
            behind = unindexed(service)
            print(f"| {name} | {usual:.1f} | {checkout_ms(service):.1f} | {behind:,} |")
    api.shutdown()
