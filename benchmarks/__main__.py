"""``python -m benchmarks [PART ...]`` writes the tables of docs/benchmarks.md.

It fails if a target is newly missed.
"""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

from evidence.pages import publish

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
    "rivals",
    "scenarios",
    "planning",
    "release",
    "waiting",
)


def main():
    parts = sys.argv[1:] or PARTS
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. Choose from: {', '.join(PARTS)}.")
    if len(parts) > 1:  # each in its own process: PyMC forks, which JAX's threads cannot stand
        return max([subprocess.call([sys.executable, "-m", "benchmarks", part]) for part in parts])
    (part,), folder, ratios = parts, Path("results"), []
    folder.mkdir(exist_ok=True)

    def rows():
        for ratio in import_module(f"benchmarks.{part}").ratios(folder):
            ratios.append(ratio)
            yield ratio.cells()

    header = ["Measure", "Value", "Target", "From"]
    publish("benchmarks.md", part, f"make bench PARTS={part}", header, rows())
    return 0 if all(ratio.holds or ratio.is_known_miss for ratio in ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
