"""How many calls one run of reconciliation makes, for a wallet of 1,000 deposits and of 10,000."""

from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

from contenders import Contenders
from rig import Coinhook, Json
from withdrawals import AMOUNT, Account, settings

SIZES = (1_000, 10_000)


class Wallet(Account):
    """A wallet in which each customer has an address, and has made one deposit."""

    def __init__(self, is_newest_first: bool) -> None:
        super().__init__(earlier=0)
        self.is_newest_first = is_newest_first
        self.lists: dict[str, list[Json]] = {"addresses": [], "transactions": []}

    def add_customer(self, date: str) -> None:
        number = len(self.lists["addresses"])
        address = {"addressId": f"a{number}", "address": f"bc1q{number}", "label": f"u{number}"}
        deposit = {
            "id": f"t{number}",
            "dateCreated": date,
            "transactionType": "utxoExternalReceive",
            "transactionStatus": "confirmedOnBlockchain",
            "toCurrencyId": "1",
            "toAmount": AMOUNT,
            "toAddress": address["address"],
        }
        place = 0 if self.is_newest_first else number
        self.lists["addresses"].insert(place, address)
        self.lists["transactions"].insert(place, deposit)
        balance = {"value": str(number)}
        self.wallets = [{"walletId": "wallet", "currencyId": "1", "confirmedBalance": balance}]

    def new_result(self, method: str, path: str, body: Json) -> object:
        url = urlsplit(path)
        query = dict(parse_qsl(url.query))
        match url.path.replace("/merchant", "").split("/")[3:]:
            case ["invoices"]:
                return {"items": []}
            case ["wallets", "wallet", name, "count"]:
                return len(self.lists[name])
            case ["wallets", "wallet", name]:
                return self.lists[name][int(query["skip"]) :][: int(query["take"])]
        return super().new_result(method, path, body)


def calls_of_a_run(service: Coinhook, wallet: Wallet) -> int:
    before = wallet.calls
    assert not service.api("reconcile", {})["problems"]
    return wallet.calls - before


def measure(contenders: Contenders, is_newest_first: bool, size: int) -> list[int]:
    wallet = Wallet(is_newest_first)
    with wallet:
        for _ in range(size):
            wallet.add_customer("2020-01-01T00:00:00Z")
        given = {**settings(wallet, "v2"), "v2.wallets.BTC": "wallet"}
        with contenders.coinhook("coinhook.db", given) as service:
            calls = [calls_of_a_run(service, wallet), calls_of_a_run(service, wallet)]
            wallet.add_customer(datetime.now(UTC).isoformat())
            calls.append(calls_of_a_run(service, wallet))
            credited = service.api("payments?state=completed")["items"]
            assert [deposit["reference"] for deposit in credited] == [f"u{size}"]
    return calls


def report(contenders: Contenders) -> None:
    few, many = SIZES
    runs = "The first", "With nothing new", "With a new address and its deposit"
    print(f"| Calls of a run | {few:,} deposits | {many:,} |\n|---|--:|--:|")
    for is_newest_first, order in (True, "newest first"), (False, "oldest first"):
        small, large = (measure(contenders, is_newest_first, size) for size in SIZES)
        for run, first, second in zip(runs, small, large, strict=True):
            print(f"| {run}, {order} | {first} | {second} |")
