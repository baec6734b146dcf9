import re

from tests.studies import ROOT

LAYERS = [
    "equations",
    "models",
    "solver",
    "dynamics",
    "data",
    "inference",
    "study",
    "report",
    "cli",
]


def test_imports_run_one_way():
    upwards = {
        (f"{layer}/{path.name}", used)
        for rank, layer in enumerate(LAYERS)
        for path in (ROOT / "fracinfer" / layer).rglob("*.py")
        for used in re.findall(r"(?:from|import) fracinfer\.(\w+)", path.read_text())
        if used in LAYERS[rank + 1 :]
    }
    assert upwards == {("study/fit.py", "report"), ("study/result.py", "report")}
