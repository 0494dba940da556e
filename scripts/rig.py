"""What the benchmark, the soak and the fixture recorder share: servers on loopback, and signing."""

import base64
import hmac
import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
MERCHANT = "0123456789abcdef0123456789abcdef"
SECRET = "rig-ipn-secret"
TOKEN = "rig-admin-token-0123456789"
HANDLER_SECRET = "whsec_" + base64.b64encode(b"rig-handler-key-of-33-bytes-01234").decode()
WEBHOOK_URL = "https://pay.example.com/webhook"

Json = dict[str, Any]


def free_port(taken: set[int] = set()) -> int:  # noqa: B006 - it remembers across calls
    """Below the range that the system hands out, so that a restarted server finds it free."""
    for port in range(10_000 + os.getpid() % 20_000, 32_768):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if port not in taken:
                taken.add(port)
                return port
    raise RuntimeError("no free port")


def wait_for(what: str, condition: Callable[[], object], seconds: float = 30) -> None:
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        if waited > seconds:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(min(0.001 + waited / 50, 0.1))


def request(
    port: int, path: str, body: bytes | None = None, headers: Mapping[str, str] | None = None
) -> tuple[int, bytes]:
    """The status and the body. The status is 0 when the connection failed."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=15)
    try:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        reply = connection.getresponse()
        return reply.status, reply.read()
    except (OSError, http.client.HTTPException):
        return 0, b""
    finally:
        connection.close()


def ipn_headers(body: bytes) -> dict[str, str]:
    signature = hmac.digest(SECRET.encode(), body, "sha512").hex()
    return {"Content-Type": "application/x-www-form-urlencoded", "HMAC": signature}


def webhook_headers(body: bytes) -> dict[str, str]:
    now = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
    message = f"\ufeffPOST{WEBHOOK_URL}{MERCHANT}{now}".encode() + body
    signature = base64.b64encode(hmac.digest(SECRET.encode(), message, "sha256")).decode()
    return {
        "X-CoinPayments-Client": MERCHANT,
        "X-CoinPayments-Timestamp": now,
        "X-CoinPayments-Signature": signature,
    }


@contextmanager
def scratch() -> Iterator[Path]:
    """A temporary folder that servers under other users can enter."""
    with tempfile.TemporaryDirectory(prefix="coinhook-") as name:
        os.chmod(name, 0o755)
        yield Path(name)


class Process:
    """A server in a process group of its own, which logs to a file in its folder."""

    def __init__(self, command: Sequence[str | Path], folder: Path, **environment: str) -> None:
        with (folder / "log").open("ab") as log:
            self.child = subprocess.Popen(
                command,
                cwd=folder,
                env={"PATH": os.environ["PATH"], **environment},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.child.pid, signal.SIGKILL)
        self.child.wait()


class Postgres:
    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, free_port()

    def __enter__(self) -> "Postgres":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.folder / "data")

    def start(self) -> None:
        script = ROOT / "scripts/postgres"
        subprocess.run([script, "start", self.folder, str(self.port)], check=True)

    def stop(self) -> None:
        """As in a crash."""
        subprocess.run([ROOT / "scripts/postgres", "stop", self.folder], check=True)

    def url(self, database: str = "postgres") -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}"

    def sql(self, statement: str, database: str = "postgres") -> str:
        command = ["psql", "-XAtq", self.url(database), "-c", statement]
        quiet = {**os.environ, "PGOPTIONS": "-c client_min_messages=warning"}
        return subprocess.check_output(command, env=quiet, text=True)


class Coinhook:
    """The program at default settings, but for its account, its ports and `settings`.

    No payment needs an order.
    """

    def __init__(self, binary: Path, folder: Path, database: str, settings: Json) -> None:
        self.binary, self.folder = binary.resolve(), folder
        self.port, self.admin_port = free_port(), free_port()
        self.process: Process | None = None
        keys = {
            "listen": f"127.0.0.1:{self.port}",
            "database": database,
            "require_order": False,
            "legacy.merchant_id": MERCHANT,
            "legacy.ipn_secret": SECRET,
            "admin.listen": f"127.0.0.1:{self.admin_port}",
            "admin.token": TOKEN,
            **settings,
        }
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        (folder / "coinhook.toml").write_text("".join(lines))

    def __enter__(self) -> "Coinhook":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        self.process = Process([self.binary, "serve"], self.folder)
        wait_for("coinhook", lambda: request(self.port, "/readyz")[0] == 200)

    def kill(self) -> None:
        if self.process:
            self.process.kill()

    def terminate(self) -> None:
        os.kill(self.pid, signal.SIGTERM)
        assert self.process and self.process.child.wait() == 0

    @property
    def pid(self) -> int:
        assert self.process
        return self.process.child.pid

    def admin(self, path: str, body: Json | None = None) -> bytes:
        sent = None if body is None else json.dumps(body).encode()
        status, answer = request(self.admin_port, path, sent, {"Authorization": f"Bearer {TOKEN}"})
        if status not in (200, 201):
            raise RuntimeError(f"{path} answered {status}: {answer!r}")
        return answer

    def api(self, path: str, body: Json | None = None) -> Json:
        return dict(json.loads(self.admin(f"/api/v1/{path}", body)))


def url_handler(port: int) -> Json:
    return {
        "handlers.shop.url": f"http://127.0.0.1:{port}/",
        "handlers.shop.secret": HANDLER_SECRET,
    }


NEW_PLATFORM: Json = {
    "v2.client_id": MERCHANT,
    "v2.client_secret": SECRET,
    "v2.webhook_urls": [WEBHOOK_URL],
    "v2.api_url": "http://127.0.0.1:1",
    "reconcile.every": "off",
}
