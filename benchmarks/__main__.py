"""``python -m benchmarks [PART ...]`` prints tables; it exits with 1 if a target is missed."""

import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

PARTS = ("solvers", "scaling", "sampling", "waiting")


def main():
    folder = Path("results")
    folder.mkdir(exist_ok=True)
    print(f"Python {platform.python_version()}, PyMC {version('pymc')}, {platform.machine()}")
    all_hold = True
    for part in sys.argv[1:] or PARTS:
        print(f"\n| {part} | Ratio | Target | From |\n| --- | --- | --- | --- |")
        for ratio in import_module(f"benchmarks.{part}").ratios(folder):
            print(ratio, flush=True)
            all_hold &= ratio.holds
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
