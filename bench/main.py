"""Benchmarks coinhook beside what merchants run today, and prints tables in Markdown."""

import argparse
from pathlib import Path

import bodies
import books
import checkout
import quiet
import scale
import throughput
import upgrade
import wallets
import withdrawals
from contenders import Contenders
from rig import Postgres, scratch
from throughput import Plan

PARTS = [
    "sales",
    "throughput",
    "sustained",
    "quiet",
    "checkout",
    "bodies",
    "scale",
    "books",
    "withdrawals",
    "wallets",
    "upgrade",
]
SUSTAINED_SECONDS = 30
# For the parts in which one round takes minutes.
MAX_LONG_ROUNDS = 3


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument("--target", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seconds", type=int, default=5, help="of each throughput run")
    parser.add_argument("--rounds", type=int, default=11, help="the median of these is reported")
    parser.add_argument("--only", default="", help="only contenders whose names match this")
    parser.add_argument("--against", type=Path, help="another release's program, to take turns too")
    args = parser.parse_args()

    long_rounds = min(args.rounds, MAX_LONG_ROUNDS)
    with scratch() as folder, Postgres(folder / "postgres") as postgres:
        contenders = Contenders(args.target, postgres)
        for part, whole_sales in ("sales", True), ("throughput", False):
            if part in args.parts:
                plan = Plan(whole_sales, args.seconds, args.rounds, args.only, args.against)
                throughput.report(contenders, plan)
                print()
        if "sustained" in args.parts:
            only = args.only or "(SQLite|PostgreSQL)$"
            plan = Plan(True, SUSTAINED_SECONDS, long_rounds, only, indexed=True)
            throughput.report(contenders, plan)
            print()
        if "quiet" in args.parts:
            quiet.report(contenders)
            print()
        if "checkout" in args.parts:
            checkout.report(contenders)
            print()
        if "bodies" in args.parts:
            bodies.report(contenders)
            print()
        if "scale" in args.parts:
            for on_postgres in False, True:
                scale.compare(contenders, folder, on_postgres, long_rounds)
        if "books" in args.parts:
            books.report(contenders, long_rounds, args.against)
            print()
        if "withdrawals" in args.parts:
            withdrawals.report(contenders)
            if args.against:
                print(f"\nWith {args.against}:\n")
                withdrawals.report(contenders, args.against)
            print()
        if "wallets" in args.parts:
            wallets.report(contenders)
            print()
        if "upgrade" in args.parts:
            upgrade.report(contenders)


if __name__ == "__main__":
    main()
