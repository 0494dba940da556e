"""A shop with its own payment page, on either platform. It needs only the standard library.

COINHOOK_API=http://127.0.0.1:8081/api/v1 SHOP_TOKEN=... python3 shop.py 3000

The page only informs the buyer. Ship on the event `payment.completed`, as receiver.py does.
"""

import json
import os
import re
import secrets
import sys
from decimal import Context, Decimal
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import parse_qsl
from urllib.request import Request, urlopen

API, TOKEN = os.environ["COINHOOK_API"], os.environ["SHOP_TOKEN"]
PRICE, CURRENCY = "25.00", "USD"
ORDER_PATH = re.compile("/orders/[0-9a-f]{32}")  # Only its buyer can know an order's page.
PAGE = """<!doctype html><html lang=en><meta name=viewport content="width=device-width">
<title>Blue mug</title><body style="font: 18px/1.5 system-ui; margin: 2em; overflow-wrap: anywhere">
<h1>Blue mug</h1><main>MAIN</main><script>
let shown;
setInterval(async () => {
  if (document.forms.length) return;
  const reply = await fetch(location.href), text = await reply.text();
  if (!reply.ok || text === shown) return;
  const fresh = new DOMParser().parseFromString(shown = text, "text/html");
  document.querySelector("main").replaceWith(fresh.querySelector("main"));
}, 2000);
setInterval(() => document.querySelectorAll("time").forEach(time => {
  const left = Math.max(0, Math.round((new Date(time.dateTime) - Date.now()) / 1000));
  time.textContent = `${Math.floor(left / 60)} min ${left % 60} s left`;
}), 100);
</script>"""
NEWS = {
    "confirming": "Your coins have arrived, and are being confirmed.",
    "paid": "Paid. Thank you!",
    "review": "We are checking your payment.",
    "refunded": "This order has been refunded.",
    "cancelled": "This order has been cancelled.",
    "expired": "This order has expired.",
}


def call(path: str, body: dict[str, str] | None = None) -> Any:
    """Gives the answer, or the `status` and `detail` with which coinhook turns the call down."""
    data = json.dumps(body).encode() if body else None
    try:
        request = Request(API + path, data, {"Authorization": f"Bearer {TOKEN}"})
        with urlopen(request, timeout=40) as reply:
            return json.load(reply)
    except HTTPError as error:
        if error.code not in (400, 404, 409, 422):
            raise
        return json.load(error)


def choice_of_coins(remark: str) -> str:
    html = f"<p>{escape(remark)}<p>Pay {PRICE} {CURRENCY}.<form method=post>"
    html += "<p><label>E-mail, for refunds <input name=email type=email required></label>"
    html += "<p><label>Coin <select name=coin>"
    for coin in call(f"/coins?currency={CURRENCY}")["items"]:
        due = coin["rate"] and Context(prec=3).divide(Decimal(PRICE), Decimal(coin["rate"]))
        label = (coin["name"] or coin["coin"]) + (f", about {due:f}" if due else "")
        html += f'<option value="{escape(coin["coin"])}">{escape(label)}'
    return html + "</select></label> <button>Continue</button></form>"


def order_page(order: Any) -> str:
    if order.get("progress") in NEWS:
        return f"<p>{NEWS[order['progress']]}"
    if order.get("progress") == "timed_out" or not order.get("checkouts"):
        return choice_of_coins("Time ran out. Try again." if order.get("checkouts") else "")
    checkout = {name: escape(str(it or "")) for name, it in order["checkouts"][-1].items()}
    html = "<p>Send <b>{coin_due} {coin}</b> to<br><code>{address}</code>"
    html += "<br>with the tag <b>{dest_tag}</b>" if checkout["dest_tag"] else ""
    for payment in order["payments"]:
        if payment["id"] == checkout["payment_id"] and Decimal(payment["coin_received"] or 0):
            html += f"<p>{Decimal(payment['coin_received']):f} has arrived. Send only the rest."
    html += '<p><time datetime="{expires_at}"></time>' if checkout["expires_at"] else ""
    html += '<p><a href="{uri}">Open your wallet</a>' if checkout["uri"] else ""
    html += '<p><a href="{checkout_url}" target=_blank>Pay at CoinPayments</a>'
    return html.format_map(checkout)


class Shop(BaseHTTPRequestHandler):
    timeout = 10

    def handle(self) -> None:
        try:
            super().handle()
        except URLError:
            self.send_error(503, "Payments are not available. Try again in a minute")

    def do_GET(self) -> None:
        if self.path == "/":
            return self.respond(303, location=f"/orders/{secrets.token_hex(16)}")
        if not ORDER_PATH.fullmatch(self.path):
            return self.send_error(404)
        self.respond(200, order_page(call(self.path)))

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (ORDER_PATH.fullmatch(self.path) and re.fullmatch("[0-9]{1,3}", length)):
            return self.send_error(400)
        form = dict(parse_qsl(self.rfile.read(int(length)).decode(errors="replace")))
        terms = {"reference": self.path.split("/")[-1], "amount": PRICE, "currency": CURRENCY}
        terms |= {"coin": form.get("coin", ""), "buyer_email": form.get("email", "")}
        answer = call("/checkouts", terms)
        if answer.get("status") in (400, 422):  # The same terms would be refused again.
            return self.respond(422, choice_of_coins(answer["detail"]))
        self.respond(303, location=self.path)

    def respond(self, status: int, main: str = "", location: str = "") -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        if location:
            self.send_header("Location", location)
        self.end_headers()
        self.wfile.write(PAGE.replace("MAIN", main).encode())


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Shop).serve_forever()
