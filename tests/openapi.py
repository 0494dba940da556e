"""The OpenAPI document is valid, a client can be generated from it, and real answers fit it."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from rig import NEW_PLATFORM, TOKEN, Coinhook, Process, ipn_headers, request, scratch, wait_for

PAYER = "payer-token-0123456789"
ORDER = {"amount": "19.90", "currency": "USD"}


def closed(schema):
    """The same schema, where an object may have no member that the document leaves out."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if "allOf" in schema:
        return {**schema, "unevaluatedProperties": False}
    inner = {name: closed(value) for name, value in schema.items()}
    return {**inner, "unevaluatedProperties": False} if "$ref" in schema else inner


class Api:
    """Checks each request and answer against the document."""

    def __init__(self, service, document):
        self.service, self.document = service, document
        self.untried = {
            (method, path) for path, item in document["paths"].items() for method in item
        }

    def check(self, content, value):
        (media,) = content.values()
        components = closed(self.document["components"])
        Draft202012Validator({**closed(media["schema"]), "components": components}).validate(value)

    def call(self, route, body=None, expected=200, token=TOKEN, query="", **parameters):
        method, path = "get" if body is None else "post", f"/api/v1/{route}"
        operation = self.document["paths"][path][method]
        if body:
            self.check(operation["requestBody"]["content"], body)
        sent = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {token}"}
        target = path.format(**parameters) + query
        status, text = request(self.service.admin_port, target, sent, headers)
        assert status == expected, (route, status, text)
        answer = json.loads(text)
        self.check(
            operation["responses"][str(status) if status < 300 else "default"]["content"], answer
        )
        if status < 300:
            self.untried.discard((method, path))
        return answer


def play(checkout_url, outcome):
    page = urlsplit(checkout_url)
    assert request(page.port, page.path, f"outcome={outcome}".encode())[0] == 200


def buy_with_a_generated_client(service, folder):
    generator = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning"]
    (folder / "generator.json").write_text('{"post_hooks": []}')
    options = "--path openapi.json --config generator.json --meta none --output-path shop"
    subprocess.run(generator + options.split(), cwd=folder, check=True)
    sys.path.insert(0, str(folder))
    from shop import AuthenticatedClient, models
    from shop.api.default import create_checkout, get_order, get_payment

    client = AuthenticatedClient(f"http://127.0.0.1:{service.admin_port}", TOKEN)
    new = models.NewCheckout(reference="generated", platform=models.Platform.V2, **ORDER)
    checkout = create_checkout.sync(client=client, body=new)
    assert get_order.sync("generated", client=client).state is models.OrderState.OPEN
    play(checkout.checkout_url, "pay")
    assert get_order.sync("generated", client=client).state is models.OrderState.PAID
    payment = get_payment.sync(checkout.payment_id, client=client)
    assert (payment.state, payment.amount) == (models.State.COMPLETED, "19.9")


def try_every_route(api):
    ids = {}
    for platform in ("legacy", "v2"):
        assert api.call("coins", query=f"?currency=USD&platform={platform}")["items"]
        for outcome in ("pay", "confirming", "overpay", "underpay", "expire", "test_coin"):
            new = {"reference": f"{platform}-{outcome}", "platform": platform, "coin": "LTC"}
            new |= {"buyer_email": "ada@example.com", "expires_at": "2999-01-02T03:04:05Z", **ORDER}
            checkout = api.call("checkouts", new, 201)
            api.call("checkouts", new)
            play(checkout["checkout_url"], outcome)
            ids[outcome] = checkout["payment_id"]
            api.call("payments/{id}", id=ids[outcome])
    unreadable = b"ipn_mode=hmac&merchant=0123456789abcdef0123456789abcdef&ipn_type=api"
    assert request(api.service.port, "/ipn", unreadable, ipn_headers(unreadable))[0] == 200
    assert request(api.service.port, "/ipn", b"a=b", ipn_headers(b"other"))[0] == 401
    wait_for("the refusal", lambda: api.call("refusals")["items"])

    api.call("orders", {"reference": "7", **ORDER}, 201)
    api.call("orders", {"reference": "7", **ORDER, "amount": "1"}, 409)
    api.call("orders/{reference}/cancel", {}, reference="7")
    api.call("orders/{reference}", reference="v2-pay")
    api.call("payments/{id}/close", {"note": "refunded"}, id=ids["test_coin"])
    api.call("payments/{id}/release", {}, id=ids["test_coin"])
    assert api.call("payments/{id}", id=ids["test_coin"])["interventions"]
    for route in ("orders", "payments", "events", "deliveries", "unreadable"):
        assert api.call(route)["items"], route
    api.call("status")
    api.call("totals")

    api.call("addresses", {"reference": "ada", "coin": "LTC"}, 201)
    assert api.call("addresses")["items"]
    terms = {"reference": "w", "amount": "1", "coin": "LTC", "address": "m", "platform": "v2"}
    api.call("withdrawals", terms, 201, token=PAYER)
    assert api.call("withdrawals")["items"]
    api.call("withdrawals/{reference}/fail", {"note": "gone"}, 409, reference="w")
    shown = api.call("withdrawals/{reference}", reference="w")["payment_id"]
    api.call("withdrawals/{reference}/sent", {"note": "same", "payment_id": shown}, reference="w")
    # This coin has no limit, so the withdrawal fails.
    refused = {**terms, "reference": "f", "coin": "BTC"}
    api.call("withdrawals", refused, 201, token=PAYER)
    api.call("withdrawals/{reference}/fail", {"note": "gone"}, reference="f")

    dry_run = {"dry_run": True}
    event, delivery = (api.call(route)["items"][0]["id"] for route in ("events", "deliveries"))
    api.call("events/{id}/replay", dry_run, id=event)
    api.call("events/replay", {"since": "1d", **dry_run})
    api.call("deliveries/{id}/retry", dry_run, id=delivery)
    api.call("deliveries/{id}/discard", dry_run, id=delivery)
    api.call("deliveries/discard", {"state": "dead", **dry_run})
    for route in ("deliveries/retry", "restored/release", "refusals/recheck", "unreadable/reread"):
        api.call(route, dry_run)
    api.call("reconcile", dry_run)
    assert not api.untried, api.untried


def main():
    settings = {**NEW_PLATFORM, "legacy.public_key": "a", "legacy.private_key": "b"}
    settings |= {"retry": [], "handlers.shop.command": ["false"]}
    settings |= {"withdrawals.daily_limit.LTC": "2"}
    settings |= {"admin.tokens.site.token": PAYER, "admin.tokens.site.role": "payer"}
    with scratch() as folder:
        service = Coinhook(Path(sys.argv[1]), folder, "unused.db", settings)
        with Process([service.binary, "sandbox"], folder, TMPDIR=str(folder)):
            wait_for("the sandbox", lambda: request(service.port, "/readyz")[0] == 200)
            document = service.api("openapi.json")
            validate(document)
            (folder / "openapi.json").write_text(json.dumps(document))
            buy_with_a_generated_client(service, folder)
            try_every_route(Api(service, document))
    print("The OpenAPI document is valid, and fits the answers of every route.")


if __name__ == "__main__":
    main()
