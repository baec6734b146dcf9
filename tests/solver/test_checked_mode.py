"""`make test-checked` runs these, with all the solver's other tests."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.equations.model import plain_model
from fracinfer.solver.discretisation.discretisation import Discretisation
from fracinfer.solver.discretisation.mesh import FrozenMesh
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import system_for

pytestmark = pytest.mark.skipif(not IS_CHECKED, reason="needs FRACINFER_CHECKED=1")

PROGRAM = """
import fracinfer as fi
fi.solve(fi.Model({"x": "-x"}), [0, 1], {}, {"x": 1}, q=0.8, step=0.1, method="adams")
"""


def test_an_index_that_is_wrong_by_one_is_named_with_its_line(tmp_path, monkeypatch):
    shutil.copytree(Path(fi.__file__).parent, tmp_path / "fracinfer")
    kernel = tmp_path / "fracinfer/solver/kernels/bundle.py"
    right, wrong = "result[row * n + i] = value", "result[row * n + i + 1] = value"
    before, found, after = kernel.read_text().partition(right)
    assert found
    kernel.write_text(before + wrong + after)
    monkeypatch.setenv("FRACINFER_CACHE", str(tmp_path))
    run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True)
    place = f"{kernel}:{before.count(chr(10)) + 1}: {wrong}"
    last_line = run.stderr.decode().splitlines()[-1]
    assert last_line == f"IndexError: The index 2 is out of bounds at {place}"


@pytest.mark.parametrize("method", ["adams", "implicit"])
def test_a_table_that_is_shorter_than_its_record_says_is_caught(method):
    system = system_for(plain_model(fi.Model({"x": "-x"})), 1)
    solver = Discretisation(system, Schedule([0, 1]), FrozenMesh(method, ((0.05, 20),), 1e-6))
    theta = np.array([0.8, 1.0, 0.0])
    assert solver.outputs(theta)[1, 0] == pytest.approx(0.38695, rel=1e-2)  # E_0.8(-1)
    solver.record.set(rule=np.zeros(3, int))
    with pytest.raises(
        IndexError, match=rf"index 3 is out of bounds at .*{method}\.py:\d+: .*rule"
    ):
        solver.outputs(theta)
