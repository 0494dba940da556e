"""Receives coinhook's events and credits each once. It needs only the standard library.

HANDLER_SECRET=whsec_... python3 receiver.py 9000 shop.db

[handlers.shop]
type = "payment"
status = "completed"
url = "http://127.0.0.1:9000/"
secret = "whsec_..."
"""

import base64
import hmac
import json
import os
import sqlite3
import sys
import time
from contextlib import closing
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = base64.b64decode(os.environ["HANDLER_SECRET"].removeprefix("whsec_"), validate=True)
MAX_AGE_SECONDS = 300
MAX_BODY = 2 * 1024 * 1024


def is_authentic(headers: Message, body: bytes) -> bool:
    event_id, sent = headers.get("webhook-id", ""), headers.get("webhook-timestamp", "")
    if not (sent.isdecimal() and len(sent) < 20) or abs(time.time() - int(sent)) > MAX_AGE_SECONDS:
        return False
    mac = hmac.digest(KEY, f"{event_id}.{sent}.".encode() + body, "sha256")
    expected = b"v1," + base64.b64encode(mac)
    signatures = headers.get("webhook-signature", "").encode().split()
    return any(hmac.compare_digest(expected, signature) for signature in signatures)


def credit(database: str, body: bytes) -> None:
    event = json.loads(body)
    if event["type"] != "payment.completed":
        return
    payment = event["data"]
    with closing(sqlite3.connect(database)) as db, db:
        db.execute(
            "CREATE TABLE IF NOT EXISTS credits"
            " (event_id TEXT PRIMARY KEY, reference TEXT, amount TEXT, currency TEXT)"
        )
        # The key makes a repeat a no-op. Do the rest of your work in this same transaction,
        # and only if a row was added. The amount stays text: a float would round it.
        db.execute(
            "INSERT INTO credits VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING",
            (event["id"], payment["reference"], payment["amount"], payment["currency"]),
        )


class Receiver(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_BODY):
            return self.send_error(413)
        body = self.rfile.read(int(length))
        if not is_authentic(self.headers, body):
            return self.send_error(401)
        # If this raises, there is no 2xx, and coinhook tries again later.
        credit(sys.argv[2], body)
        self.send_response(204)
        self.end_headers()


if __name__ == "__main__":
    if not KEY:
        sys.exit("HANDLER_SECRET is empty, so anyone could sign")
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
