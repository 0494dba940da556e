"""Each contender, started afresh for each run."""

import getpass
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import rig
from rig import MERCHANT, SECRET, Coinhook, Json, Postgres, Process, free_port, request, wait_for

PEERS = Path(__file__).resolve().with_name("peers")
PHP_WORKERS = 16


@dataclass
class Started:
    port: int
    # Where it takes orders, if the load is whole sales.
    orders_port: int | None = None
    # Counts the completed sales in its store.
    stored: Callable[[], int] | None = None
    coinhook: Coinhook | None = None


@contextmanager
def nginx(site: str, upstream: str = "") -> Iterator[int]:
    port = free_port()
    sorts = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{sort}_temp_path {sort};" for sort in sorts)
    with rig.scratch() as folder:
        (folder / "nginx.conf").write_text(
            f"daemon off; pid pid; worker_processes 1; events {{}} http {{ access_log off; "
            f"keepalive_requests 10000000; {temporary} {upstream} "
            f"server {{ listen 127.0.0.1:{port}; {site} }} }}"
        )
        with Process(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder):
            wait_for("nginx", lambda: request(port, "/")[0])
            yield port


class Contenders:
    def __init__(self, target: Path, postgres: Postgres) -> None:
        self.target, self.postgres = target, postgres

    def new_database(self, name: str, template: str = "template1") -> str:
        self.postgres.sql(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
        self.postgres.sql(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
        return self.postgres.url(name)

    @contextmanager
    def coinhook(
        self, database: str, settings: Json, binary: Path | None = None
    ) -> Iterator[Coinhook]:
        binary = binary or self.target / "release/coinhook"
        with rig.scratch() as folder, Coinhook(binary, folder, database, settings) as service:
            yield service

    @contextmanager
    def ours(
        self, on_postgres: bool, delivering: bool, sales: bool, binary: Path | None = None
    ) -> Iterator[Started]:
        with ExitStack() as stack:
            handler = (
                rig.url_handler(stack.enter_context(nginx("return 204;"))) if delivering else {}
            )
            database = self.new_database("run") if on_postgres else "coinhook.db"
            service = stack.enter_context(self.coinhook(database, handler, binary))

            def stored() -> int:
                # After a kill, so that only what is on disk counts.
                service.kill()
                service.start()
                assert not service.api("orders?state=open")["items"]
                assert not service.api("payments?state=pending")["items"]
                return int(service.api("status")["payments"])

            yield Started(service.port, service.admin_port if sales else None, stored, service)

    @contextmanager
    def php(
        self, storing: bool, sales: bool = False, delivering: bool = False
    ) -> Iterator[Started]:
        environment = {"SECRET": SECRET, "MERCHANT": MERCHANT}
        if storing:
            self.new_database("run")
            columns = "ipn_id text PRIMARY KEY, txn_id text, status int, body text, answer int"
            self.postgres.sql(f"CREATE TABLE ipns ({columns})", "run")
            environment["DSN"] = f"pgsql:host=127.0.0.1;port={self.postgres.port};dbname=run"
        if sales:
            columns = "reference text PRIMARY KEY, amount numeric, currency text, status int"
            self.postgres.sql(f"CREATE TABLE orders ({columns})", "run")
            environment["ORDERS"] = "1"

        def stored() -> int:
            unanswered = "SELECT count(*) FROM ipns WHERE answer IS DISTINCT FROM 204"
            assert not delivering or int(self.postgres.sql(unanswered, "run")) == 0
            table = "orders" if sales else "ipns"
            return int(self.postgres.sql(f"SELECT count(*) FROM {table} WHERE status = 100", "run"))

        with rig.scratch() as folder, ExitStack() as stack:
            if delivering:
                environment["HANDLER_PORT"] = str(stack.enter_context(nginx("return 204;")))
            site = ""
            for route, script in ("/ipn", "ipn.php"), ("/api/v1/orders", "order.php"):
                # An old file, since the opcode cache leaves a fresh one alone.
                os.utime(shutil.copy(PEERS / script, folder), (1e9, 1e9))
                site += (
                    f"location {route} {{ include /etc/nginx/fastcgi_params; fastcgi_param "
                    f"SCRIPT_FILENAME {folder}/{script}; fastcgi_pass unix:{folder}/fpm.sock; }}"
                )
            (folder / "fpm.conf").write_text(
                f"[global]\nerror_log = {folder}/log\n[www]\nuser = {getpass.getuser()}\n"
                f"listen = {folder}/fpm.sock\nlisten.mode = 0666\nclear_env = no\n"
                f"pm = static\npm.max_children = {PHP_WORKERS}\n"
            )
            program = max(Path("/usr/sbin").glob("php-fpm*"))
            fpm = Process([program, "-FR", "-y", folder / "fpm.conf"], folder, **environment)
            with fpm, nginx(site) as port:
                wait_for("PHP", lambda: request(port, "/ipn")[0] == 401)
                yield Started(port, port if sales else None, stored if storing else None)

    @contextmanager
    def program(self, command: Sequence[str | Path], port: int) -> Iterator[Started]:
        account = {"SECRET": SECRET, "MERCHANT": MERCHANT}
        with (
            rig.scratch() as folder,
            Process(command, folder, PORT=str(port), NODE_ENV="production", **account),
        ):
            wait_for(str(command[0]), lambda: request(port, "/")[0])
            yield Started(port)

    @contextmanager
    def express(self) -> Iterator[Started]:
        with self.program(["node", self.target / "bench/server.js"], free_port()) as started:
            yield started

    @contextmanager
    def ceiling(self) -> Iterator[Started]:
        with self.program([self.target / "release/examples/ceiling"], free_port()) as started:
            yield started

    @contextmanager
    def webhook(self) -> Iterator[Started]:
        header = {"source": "header", "name": "HMAC"}
        rule = {"match": {"type": "payload-hmac-sha512", "secret": SECRET, "parameter": header}}
        hook = {
            "id": "ipn",
            "execute-command": "/bin/true",
            "trigger-rule": rule,
            "trigger-rule-mismatch-http-response-code": 401,
        }
        hooks, port = self.target / "bench/hooks.json", free_port()
        hooks.write_text(json.dumps([hook]))
        command = f"webhook -ip 127.0.0.1 -port {port} -urlprefix= -hooks".split()
        with self.program([*command, hooks], port) as started:
            yield started
