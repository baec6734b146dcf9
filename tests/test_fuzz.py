"""Damaged input gives a result or an InputError, soon and in little memory.

`make fuzz` runs 100,000 inputs for each parser.
"""

# ruff: noqa: RUF001
import os
import random
import signal
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

import fracinfer as fi
from fracinfer.data.observations import read_data
from fracinfer.data.options import DataOptions
from fracinfer.equations.expressions.pasted import Normaliser
from fracinfer.study.config.tables.parameters import read_given
from tests.studies import ROOT

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings("ignore::fracinfer.FracinferWarning")
INPUTS = int(os.environ.get("FUZZ_INPUTS", 1500))
MOST_SECONDS, MOST_BYTES = 5, 500_000_000  # of processor time for one input; of growth over all

EQUATIONS = ["r*x*(1 - x/K) - a*x*y/(1 + h*x)", "−k·x² + exp(-t)/gamma(q + 1)", "max(x, 0)^2.5"]
EQUATIONS += ["f*x(t - tau) - 2e-3*log(y)", "(9^9)^(1/3)*tanh(x - 1/7)"]
FORMULAS = ["LogNormal(mu=log(10), sigma=1)", "R0*gamma", "Beta(2, 5)", "763 - I_0", "1/7"]
FORMULAS += ["TruncatedNormal(mu=1, sigma=2, lower=0)", "Gamma(mu=2, sigma=1)", "LogUniform(1, 9)"]
PIECES = [*"()+-*/^,.=0 19xyfqt²⁻·×√µ½[\\'\0\ud800", "**", "1e308", "1e-320", "9^9", "-1", "inf"]
PIECES += ["exp(", "log(", "gamma(", "sqrt(", "max(", "abs(", "tan(", "^0", "/0", "(t - 1)", "mu="]
TABLES = [path.read_text()[:400] for path in sorted(ROOT.glob("tests/reference/inputs/*/*.csv"))]
TABLES += ["t,g,x\n1,a,2\n2,b,<3\n\nt,g,x\n1,a,4\n", "year;week;x\n2020;53;1,5\n2021;1;NA\n"]
TABLES += ["t,A,\n,x,y\n31/01/2020 10:00,1,2\n2020-02-01,3,4\n", "g,1,2,3\nx,1,2,3\ny,4,5,6\n"]
TABLES += ["t,x\n2020-01-01T00:00Z,1\n2020-03-01T00:00Z,2\n", "t x\n201952 1\n202001 2\n"]
CELLS = [*',;\t\n\n"# -/.:0159Wx<\0é', "NA", "BQL", "1e999", "1e300", "2020-W53", "202001", "t"]
CELLS += ["0001-01-01", "9999-12-31", "Total", "Jan 2020", "1:00:00", "\nt,x\n", ",,", "week"]
KEYS = {
    "time_format": ["iso_week", "mmwr_week", "year_month", "year_day", "number"],
    "time_unit": ["seconds", "weeks", "years"],
    "t0": [0, 202001, "2020-W01", "2020-01-01", "0001-01-01T00:00+10:00", "x"],
    "count_by": ["day", "week", "month"],
    "header_row": [0, 1, 2, [1, 2], [1, 9]],
    "last_row": [1, 3, 5],
    "missing": [["X", 1]],
}


def damaged(rng, texts, pieces):
    text = rng.choice(texts)
    for _ in range(rng.choice([0, 1, 1, 1, 2, 3, 8]) + (texts is not TABLES)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 2, 9])
        new = rng.choice([rng.choice(pieces)] * 4 + ["", text[start:end] * 40, rng.choice(texts)])
        text = text[:start] + new + text[end:]
    return text


def equation(rng, folder):
    first, second = damaged(rng, EQUATIONS, PIECES), rng.choice(EQUATIONS[:3])
    yield first
    fi.Model({"x": first, "y": "-y"}, definitions={"f": second})


def formula(rng, folder):
    yield (text := damaged(rng, FORMULAS, PIECES))
    read_given(Normaliser(())(text, "The text"))


def table(rng, folder):
    text = damaged(rng, TABLES, CELLS)
    names = [*text.replace(";", ",").split("\n")[0].split(","), "t", "x", "North"]
    keys = {key: rng.choice(values) for key, values in KEYS.items() if rng.random() < 0.12}
    keys["time"] = rng.choice([names[0], names[0], "t", "Time", names[:2], names[:3]])
    if rng.random() < 0.2:
        keys["group"] = rng.choice(names)
    if rng.random() < 0.2:
        keys["exclude"] = {rng.choice(names): rng.choice(["1", "", "a", "t"])}
    column = rng.choice([names[-4], names[-4], "x", "North", "A1"])
    (path := folder / "data.csv").write_text(text, rng.choice(["utf-8", "utf-16", "cp1252"]))
    yield text, keys, column
    if rng.random() < 0.25:
        fi.read_table(path, **{k: keys[k] for k in ("header_row", "last_row") if k in keys})
    else:
        read_data(path, DataOptions(**keys), [column])


@contextmanager
def capped(given, memory):
    """An input that runs away is stopped, and so counts as a fault."""

    def stop(*_):
        raise TimeoutError(given)

    handler, limits = signal.signal(signal.SIGPROF, stop), resource.getrlimit(resource.RLIMIT_AS)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (memory, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)


@pytest.mark.parametrize("parser", [equation, formula, table])
def test_only_results_or_input_errors(parser, tmp_path):
    rng, accepted, faults = random.Random(2026), 0, {}
    memory = psutil.Process().memory_info().vms + MOST_BYTES
    for _ in range(INPUTS):
        given, start = next(steps := parser(rng, tmp_path)), time.process_time()
        try:
            with capped(given, memory):
                next(steps, None)
            accepted += 1
        except fi.InputError:
            pass
        except Exception as error:
            faults.setdefault(f"{error!r:.60}", given)
        assert time.process_time() - start < MOST_SECONDS, given
    assert not faults, "\n".join(map(ascii, faults.items()))
    assert accepted > INPUTS / 20
