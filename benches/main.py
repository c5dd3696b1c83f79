"""`make bench`: measures ebb beside its peers, and prints the table of docs/performance.md."""

import sys
from collections.abc import Callable, Iterator

import commits
import footprint
import large_lab
import lsps
import reaction
import telemetry
from figures import Figure

BENCHMARKS: dict[str, Callable[[], Iterator[Figure]]] = {
    module.__name__: module.measure
    for module in (commits, reaction, telemetry, lsps, large_lab, footprint)
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"there is no benchmark {unknown[0]}, only {', '.join(BENCHMARKS)}")
    print("| What | ebb | Beside | Result | Aim | Met |\n|---|---|---|---|---|---|", flush=True)
    for name in names or BENCHMARKS:
        for figure in BENCHMARKS[name]():
            print(figure, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
