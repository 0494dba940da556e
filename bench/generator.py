"""Running the load generator, which is load.rs."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

from rig import MERCHANT, SECRET, TOKEN

MAX_SALES = 5_000_000


@dataclass
class Run:
    sales: int
    seconds: float
    p99_seconds: float

    @property
    def rate(self) -> float:
        return self.sales / self.seconds


def send(
    target: Path,
    port: int,
    seconds: int,
    orders_port: int | None = None,
    first: int = 0,
    count: int = MAX_SALES,
) -> Run:
    """With `orders_port` a sale is an order and three IPNs, and without it one IPN."""
    options = {
        "port": port,
        "orders-port": orders_port,
        "merchant": MERCHANT,
        "secret": SECRET,
        "token": TOKEN,
        "first": first,
        "count": count,
        "seconds": seconds,
    }
    flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
    return Run(**json.loads(subprocess.check_output([target / "release/examples/load", *flags])))
