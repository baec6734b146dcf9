"""The cache of machine code, seen from fresh processes."""

import os
import platform
import re
import subprocess
import sys

import llvmlite.binding as llvm
import numba
import pytest

import fracinfer as fi
from fracinfer.equations.codegen.native import target_machine
from fracinfer.equations.model import plain_model
from fracinfer.inference.fit.sampling import rounds
from fracinfer.solver import first_run, kernel_cache
from fracinfer.solver.discretisation.tailoring import tailored
from fracinfer.solver.kernel_cache import optimised_module
from fracinfer.solver.system import system_for
from fracinfer.study.planning import identifiability
from tests.studies import decay_study

PROGRAM = """
import sys, fracinfer as fi
model = fi.Model({'x': sys.argv[1]})
print(float(fi.solve(model, [0, 1], {'k': 1}, {'x': 1}, method='adams')[1, 0]))
"""


def solve_in_processes(cache, *equations, **settings):
    environment = os.environ | {"FRACINFER_CACHE": str(cache)} | settings
    started = [
        subprocess.Popen(
            [sys.executable, "-c", PROGRAM, text], env=environment, stdout=subprocess.PIPE
        )
        for text in equations
    ]
    return [float(process.communicate(timeout=300)[0]) for process in started]


@pytest.mark.long
def test_a_shared_cache_is_never_stale_and_mends_itself(tmp_path):
    expected = pytest.approx([0.36787944, 0.5], rel=1e-6)
    assert solve_in_processes(tmp_path, "-k*x", "-k*x**2") == expected
    first, second = entries = sorted(tmp_path.iterdir())
    first.write_bytes(second.read_bytes())  # sound code, but of another kernel
    second.write_bytes(second.read_bytes()[:-40])
    damaged = [entry.read_bytes() for entry in entries]
    assert solve_in_processes(tmp_path, "-k*x", "-k*x**2") == expected
    assert all(entry.read_bytes() != old for entry, old in zip(entries, damaged, strict=True))


@pytest.mark.long
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert solve_in_processes(tmp_path / "file" / "cache", "-k*x**2") == pytest.approx(
        [0.5], rel=1e-6
    )


@pytest.mark.long
def test_the_users_settings_of_numba_do_not_reach_the_kernels(tmp_path):
    settings = {"NUMBA_OPT": "0", "NUMBA_DEBUGINFO": "1", "NUMBA_BOUNDSCHECK": "1"}
    settings["NUMBA_DISABLE_JIT"] = "1"
    assert solve_in_processes(tmp_path, "-k*x**2", **settings) == pytest.approx([0.5], rel=1e-6)


@pytest.mark.parametrize("function", ["forward", "backward"])
def test_the_loops_over_modes_are_vectorised(function):
    level = numba.config.OPT
    code = optimised_module("fixed.adams", function)
    assert numba.config.OPT is level  # the user's own Numba code stays optimised
    assert len(re.findall(r"fmul contract <8 x double>", str(code))) >= 3
    if platform.machine() == "x86_64":
        packed = re.findall(r"(?:mul|fmadd\d+)pd\s", target_machine().emit_assembly(code))
        assert len(packed) >= 6


def test_the_first_fit_compiles_in_other_processes_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("FRACINFER_CACHE", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_loaded", {})
    monkeypatch.setattr(first_run, "_tried", set())
    monkeypatch.setattr(first_run, "_KERNELS", ("logp.program:copy", "logp.paths:forward"))
    said = []
    for _ in range(2):
        with first_run.compiling(False, 2, said.append):
            pass
    assert said == ["Compiling the solver. This is needed only once on each machine."]
    assert len(list(tmp_path.iterdir())) == 2 and not kernel_cache._loaded


def test_a_fit_gets_its_kernels_before_anything_is_solved(monkeypatch):
    def refuse(*_):
        raise TimeoutError

    monkeypatch.setattr(rounds, "compiling", refuse)
    monkeypatch.setattr(identifiability, "warn_if_inseparable", pytest.fail)
    with pytest.raises(TimeoutError):
        decay_study().fit(progress=False)


@pytest.mark.parametrize(
    ("triple", "processor"),
    [("x86_64-unknown-linux-gnu", "x86-64"), ("aarch64-linux-gnu", "generic")],
)
def test_vectors_and_blocks_compile_for_processors_without_avx(triple, processor, llvm_code):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(processor)
    except RuntimeError:
        pytest.skip("This build of LLVM has only its own architecture.")
    portable = re.sub(r'(?m)^target .*$|"target-(cpu|features)"="[^"]*"', "", llvm_code)
    assembly = machine.emit_assembly(llvm.parse_assembly(portable))
    assert re.search(r"mulpd|fmla", assembly) and not re.search(r"%[yz]mm", assembly)


@pytest.fixture(scope="module", params=["general", "tailored"])
def llvm_code(request):
    if request.param == "general":
        return kernel_cache.kernel_code("adaptive.implicit", "attempt").source
    system = system_for(plain_model(fi.models.lotka_volterra), 1)
    return tailored(system, "fixed.adams", (("remembers", True), ("doses", False)))[0].source
