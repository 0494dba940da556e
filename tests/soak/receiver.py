"""A handler that often misbehaves, and notes what it is sent."""

import json
import socket
import struct
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random

from rig import Json

TIMEOUT_SECONDS = 2
WAYS = {
    "accept": 84,
    "accept endlessly": 3,
    "refuse": 5,
    "refuse endlessly": 3,
    "reset": 4,
    "hang": 1,
}


class Receiver(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, seed: int, on_accept: Callable[[Json], None]) -> None:
        super().__init__(("127.0.0.1", 0), Exchange)
        self.random, self.ways = Random(seed), Counter[str]()
        self.on_accept = on_accept
        self.attempts = defaultdict[str, list[tuple[Json, bool]]](list)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def withdrawal_attempts(self) -> dict[str, list[tuple[Json, bool]]]:
        """The attempts of withdrawals' events, by reference, or by id if they have none."""
        found = defaultdict[str, list[tuple[Json, bool]]](list)
        for id, attempts in list(self.attempts.items()):
            for event, accepted in attempts:
                if event["type"].startswith("withdrawal."):
                    found[event["data"]["reference"] or id].append((event, accepted))
        return found


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Receiver

    def handle(self) -> None:
        # The sender is killed in the middle of requests.
        with suppress(OSError, TypeError, ValueError):
            super().handle()

    def log_message(self, *_: object) -> None:
        pass

    def do_POST(self) -> None:
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        [way] = self.server.random.choices(list(WAYS), list(WAYS.values()))
        accepted = way.startswith("accept")
        self.server.ways[way] += 1
        self.server.attempts[event["data"]["id"]].append((event, accepted))
        if accepted:
            self.server.on_accept(event)

        head = b"HTTP/1.1 200 OK\r\n" if accepted else b"HTTP/1.1 500 Broken\r\n"
        self.close_connection = way not in ("accept", "refuse")
        if way == "hang":
            time.sleep(TIMEOUT_SECONDS + 1)
        elif way == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
        elif way.endswith("endlessly"):
            self.wfile.write(head + b"\r\n")
            outlasts_the_sender = time.monotonic() + TIMEOUT_SECONDS + 1
            while time.monotonic() < outlasts_the_sender:
                self.wfile.write(b"x" * 8192)
        else:
            self.wfile.write(head + b"Content-Length: 0\r\n\r\n")
