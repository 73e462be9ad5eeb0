#!/usr/bin/env python3
"""Run seeded histories of schema changes, sessions in other time zones, writes and views.

After each step, a view must answer as before unless data changed. After each history, the integrity check must pass,
and the dump must restore in another zone to an equal database. With --postgresql each step also runs in PostgreSQL,
which must accept the same statements and give the same answers. It is installed if need be, and started privately.
"""

import argparse
import signal
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from histories.engines import Fault
from histories.history import History
from histories.postgresql import Cluster, private_cluster

MAX_SECONDS_PER_HISTORY = 300


def give_up(*_: object) -> None:
    raise Fault(f"the history took over {MAX_SECONDS_PER_HISTORY} seconds")


def run_history(seed: int, options: argparse.Namespace, cluster: Cluster | None) -> Counter[str]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as sessions:
        history = History(seed, options.bvdb, Path(folder), cluster, sessions)
        signal.alarm(MAX_SECONDS_PER_HISTORY)
        try:
            history.run(options.steps)
        except Fault as fault:
            shown = history.script if options.seeds == 1 else history.script[-1:]
            print(f"seed {seed}:", *shown, f"FAULT: {fault}\n", sep="\n", flush=True)
            history.tally["faults"] += 1
        finally:
            signal.alarm(0)
        return history.tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bvdb", help="the command to test")
    parser.add_argument("--postgresql", action="store_true", help="compare with PostgreSQL")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=30, help="how many; with 1, a fault shows its whole history")
    parser.add_argument("--steps", type=int, default=60, help="the length of a history")
    options = parser.parse_args()
    signal.signal(signal.SIGALRM, give_up)
    # Being terminated must stop the cluster too, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    tally: Counter[str] = Counter(faults=0)
    with ExitStack() as stack:
        cluster = stack.enter_context(private_cluster()) if options.postgresql else None
        for seed in range(options.first, options.first + options.seeds):
            tally.update(run_history(seed, options, cluster))

    print(f"{options.seeds} histories:", ", ".join(f"{count} {what}" for what, count in sorted(tally.items())))
    # A generator whose statements are mostly refused would prove little.
    return 1 if tally["faults"] or tally["done"] < tally["refused"] else 0


if __name__ == "__main__":
    sys.exit(main())
