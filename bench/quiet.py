"""The time from the 200 to the handler at a modest rate, and the cost of doing nothing."""

import http.client
import json
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import quantiles

from contenders import Contenders
from rig import MERCHANT, Coinhook, ipn_headers, url_handler, wait_for

RATE, COUNT, IDLE_SECONDS = 200, 2000, 20
arrivals: dict[str, float] = {}


class Receiver(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        arrivals[event["data"]["reference"]] = time.perf_counter()
        self.wfile.write(b"HTTP/1.1 204 No Content\r\n\r\n")


def ipn(number: int) -> bytes:
    return (
        f"amount1=25&amount2=0.25&currency1=USD&currency2=LTC&invoice=order-{number:08}"
        f"&ipn_mode=hmac&ipn_type=api&merchant={MERCHANT}&status=100&txn_id=CP{number:024}"
    ).encode()


def p99_to_handler_ms(service: Coinhook) -> float:
    arrivals.clear()
    connection = http.client.HTTPConnection("127.0.0.1", service.port, timeout=15)
    answered, started = {}, time.perf_counter()
    for number in range(COUNT):
        time.sleep(max(0, started + number / RATE - time.perf_counter()))
        connection.request("POST", "/ipn", ipn(number), ipn_headers(ipn(number)))
        assert connection.getresponse().read() == b"IPN OK"
        answered[f"order-{number:08}"] = time.perf_counter()
    wait_for("the events", lambda: len(arrivals) == COUNT)
    return quantiles((arrivals[order] - at for order, at in answered.items()), n=100)[98] * 1000


def idle_percent(service: Coinhook) -> float:
    def busy_seconds() -> float:
        threads = Path(f"/proc/{service.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    before = busy_seconds()
    time.sleep(IDLE_SECONDS)
    return (busy_seconds() - before) / IDLE_SECONDS * 100


def report(contenders: Contenders) -> None:
    server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"| Store | p99 from the 200 to the handler at {RATE} a second, ms | Idle, % of a core |")
    print("|---|--:|--:|")
    for name, database in ("SQLite", "coinhook.db"), ("PostgreSQL", contenders.new_database("run")):
        os.sync()
        with contenders.coinhook(database, url_handler(server.server_port)) as service:
            print(f"| {name} | {p99_to_handler_ms(service):.1f} | {idle_percent(service):.2f} |")
    server.shutdown()
