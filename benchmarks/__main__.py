"""``python -m benchmarks [PART ...]`` prints tables; it exits with 1 if a target is missed."""

import platform
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

PARTS = (
    "solvers",
    "hard",
    "scaling",
    "batches",
    "delays",
    "sampling",
    "latent",
    "search",
    "real",
    "waiting",
)


def main():
    parts = sys.argv[1:] or PARTS
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. Choose from: {', '.join(PARTS)}.")
    if len(parts) > 1:  # each in its own process: PyMC forks, which JAX's threads cannot stand
        return max([subprocess.call([sys.executable, "-m", "benchmarks", part]) for part in parts])
    folder, all_hold = Path("results"), True
    folder.mkdir(exist_ok=True)
    print(f"\nPython {platform.python_version()}, PyMC {version('pymc')}, {platform.machine()}")
    print(f"\n| {parts[0]} | Ratio | Target | From |\n| --- | --- | --- | --- |")
    for ratio in import_module(f"benchmarks.{parts[0]}").ratios(folder):
        print(ratio, flush=True)
        all_hold &= ratio.holds
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
