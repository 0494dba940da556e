"""Whether the time to read a body grows in step with its size, in the costliest shapes."""

import itertools
import time
from collections.abc import Iterable
from statistics import median

from contenders import Contenders
from rig import MERCHANT, NEW_PLATFORM, Coinhook, ipn_headers, request, webhook_headers
from throughput import peak_mib

SIZES_KIB = (16, 64, 256)
TIMES = 15
CART = f"merchant={MERCHANT}&ipn_type=cart&txn_id=1&status=0&amount1=25&currency1=USD"
INVOICE = '{"invoice":{"id":"1","state":"Paid","payments":['
# As many of these fit into the largest body as a webhook may have objects.
ATTEMPT = '{"state":"New"},'.ljust(66)


def filled(kib: int, start: str, units: Iterable[str], end: str = "") -> bytes:
    room = kib * 1024 - len(start) - len(end)
    parts = []
    for unit in units:
        if (room := room - len(unit)) < 0:
            break
        parts.append(unit)
    return f"{start}{''.join(parts)}{end}".encode()


def shapes(kib: int) -> dict[str, bytes]:
    return {
        "Cart items": filled(kib, CART, (f"&item_name_{n}=a" for n in itertools.count())),
        "Empty fields": filled(kib, CART, itertools.repeat("&a")),
        "Invoice attempts": filled(kib, INVOICE, itertools.repeat(ATTEMPT), "{}]}}"),
        "Open brackets": filled(kib, INVOICE, itertools.repeat("[")),
    }


def millis(service: Coinhook, body: bytes) -> float:
    path, sign = ("/webhook", webhook_headers) if body[:1] == b"{" else ("/ipn", ipn_headers)
    headers, started = sign(body), time.perf_counter()
    assert request(service.port, path, body, headers)[0] == 200
    return (time.perf_counter() - started) * 1000


def report(contenders: Contenders) -> None:
    rows: dict[str, list[str]] = {}
    with contenders.coinhook("coinhook.db", NEW_PLATFORM) as service:
        for kib in SIZES_KIB:
            for name, body in shapes(kib).items():
                time_ms = median(millis(service, body) for _ in range(TIMES))
                rows.setdefault(name, []).append(f"{time_ms:.1f}")
        memory = peak_mib(service)
    print(f"| Time to the 200, ms | {' | '.join(f'{kib} KiB' for kib in SIZES_KIB)} |")
    print("|---|" + "--:|" * len(SIZES_KIB))
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(row)} |")
    print(f"\nPeak memory: {memory:.0f} MiB")
