"""Unique signed IPNs, and sending them with wrk."""

import base64
import random
import subprocess
from dataclasses import dataclass
from pathlib import Path

from rig import MERCHANT, ipn_headers

CONNECTIONS = 64


def ipn(number: int, rising: bool = False) -> bytes:
    """A completed payment. Random ids and e-mails are the worst case for an index."""
    noise = random.Random(number).randbytes(36)
    if rising:
        noise = number.to_bytes(5) + number.to_bytes(16) + number.to_bytes(15)
    return (
        "amount1=25&amount2=0.25&buyer_name=CoinPayments+API&currency1=USD&currency2=LTC"
        f"&email={noise[:5].hex()}%40example.com&fee=0.00125&invoice=order-{number:08}"
        f"&ipn_id={noise[5:21].hex()}&ipn_mode=hmac&ipn_type=api&ipn_version=1.0"
        f"&merchant={MERCHANT}&net=0.24875&received_amount=0.25&received_confirms=3"
        f"&status=100&status_text=Complete&txn_id=CP{base64.b32hexencode(noise[21:]).decode()}"
    ).encode()


def http_request(body: bytes) -> bytes:
    headers = {"Host": "127.0.0.1", "Content-Length": str(len(body)), **ipn_headers(body)}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"POST /ipn HTTP/1.1\r\n{head}\r\n".encode() + body


@dataclass
class Run:
    answered: int
    seconds: float
    p99_ms: float

    @property
    def rate(self) -> float:
        return self.answered / self.seconds


class Load:
    """Signed ahead of time, so that the load generator takes little from the contenders."""

    def __init__(self, file: Path, count: int, rising: bool) -> None:
        self.file = file
        with file.open("wb") as out:
            out.writelines(http_request(ipn(number, rising)) for number in range(count))

    def send(self, port: int, seconds: int, skip: int = 0, count: int | None = None) -> Run:
        script = Path(__file__).with_name("load.lua")
        command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}", "--timeout=10", f"-s{script}"]
        arguments = [self.file, len(http_request(ipn(0))), skip, count or ""]
        command += [f"http://127.0.0.1:{port}", "--", *map(str, arguments)]
        report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        answered, refused, micros, p99 = map(int, report.split("RESULT")[1].split()[:4])
        if refused:
            raise RuntimeError(f"{refused} IPNs were not answered 200")
        return Run(answered, micros / 1e6, p99 / 1e3)
