"""Benchmarks coinhook beside what merchants run today, and prints tables in Markdown."""

import argparse
from pathlib import Path

import bodies
import quiet
import scale
import throughput
import upgrade
from contenders import Contenders
from load import Load
from rig import Postgres, scratch

PARTS = ["throughput", "sustained", "quiet", "bodies", "scale", "upgrade"]
MOST_A_SECOND = 60_000
MOST_STORED_A_SECOND = 25_000
SUSTAINED_SECONDS = 30


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument("--target", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seconds", type=int, default=5, help="of each throughput run")
    parser.add_argument("--rounds", type=int, default=5, help="the median of these is reported")
    parser.add_argument("--only", default="", help="only contenders whose names match this")
    parser.add_argument("--rising", action="store_true", help="ids in order, instead of random")
    args = parser.parse_args()

    count = MOST_A_SECOND * args.seconds + (max(scale.SIZES) if "scale" in args.parts else 0)
    count = max(count, MOST_STORED_A_SECOND * SUSTAINED_SECONDS * ("sustained" in args.parts))
    with scratch() as folder, Postgres(folder / "postgres") as postgres:
        contenders = Contenders(args.target, postgres)
        load = Load(folder / "requests", count, args.rising)
        if "throughput" in args.parts:
            throughput.report(contenders, load, args.seconds, args.rounds, args.only, False)
            print()
        if "sustained" in args.parts:
            only = args.only or "(SQLite|PostgreSQL)$"
            throughput.report(contenders, load, SUSTAINED_SECONDS, args.rounds, only, True)
            print()
        if "quiet" in args.parts:
            quiet.report(contenders)
            print()
        if "bodies" in args.parts:
            bodies.report(contenders)
            print()
        if "scale" in args.parts:
            for on_postgres in False, True:
                scale.compare(contenders, load, folder, on_postgres, args.rounds)
        if "upgrade" in args.parts:
            upgrade.report(contenders)


if __name__ == "__main__":
    main()
