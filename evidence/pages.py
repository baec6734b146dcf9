"""Write a run's own table into the manual, between the comments that bear its name."""

import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
END = "<!-- end -->"


def line(cells):
    return f"| {' | '.join(map(str, cells))} |"


def commit():
    def git(*words):
        return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True).stdout

    is_changed = git("status", "--porcelain", "fracinfer", "benchmarks", "evidence")
    head = git("rev-parse", "--short=7", "HEAD").strip() or "unknown"
    return head + ", with changes" * bool(is_changed)


def publish(page, name, command, header, rows):
    """Print each row as it comes. The page changes only once the table is whole."""
    measured, lines = commit(), [line(header), line(["---"] * len(header))]
    print("", *lines, sep="\n", flush=True)
    for cells in rows:
        lines.append(line(cells))
        print(lines[-1], flush=True)
    versions = f"Python {platform.python_version()}, PyMC {version('pymc')}"
    table = "\n".join([*lines, "", f"*From `{command}` at commit {measured}; {versions}.*"])
    path, start = ROOT / "docs" / page, f"<!-- generated: {name} -->"
    before, rest = path.read_text("utf-8").split(start)
    path.write_text(f"{before}{start}\n\n{table}\n\n{rest[rest.index(END) :]}", "utf-8")
