"""Rounds, progress and Ctrl-C."""

import _thread

import pytest

import fracinfer as fi
from fracinfer.api.job import fit_and_save
from fracinfer.inference.fit import progress
from fracinfer.inference.fit.sampling import checking, exploration
from tests.studies import QUICK, decay_study


@pytest.fixture
def rounds(monkeypatch):
    """The samplers of the rounds so far, whose checks always ask for one more."""
    seen, sample, check = [], exploration.sample, checking.diagnostics.check_sample_size

    def noted(logp, starts, sampler, update):
        seen.extend([sampler] * (sampler.draws >= QUICK["draws"]))
        return sample(logp, starts, sampler, update)

    monkeypatch.setattr(exploration, "sample", noted)
    monkeypatch.setattr(
        checking.diagnostics, "check_sample_size", lambda *given: check(*given[:3], 10**6)
    )
    return seen


@pytest.mark.parametrize(("retries", "count"), [(0, 1), (1, 2)])
def test_retries_limit_the_rounds(rounds, retries, count):
    with pytest.warns(fi.FracinferWarning, match="failed a check"):
        decay_study().fit(**QUICK, retries=retries)
    assert len(rounds) == count


def test_a_near_miss_keeps_its_draws_and_adds_as_many(rounds):
    with pytest.warns(fi.FracinferWarning, match="failed a check"):
        once, twice = (decay_study().fit(**QUICK, retries=k).posterior["q"] for k in (0, 1))
    assert [sampler.thin for sampler in rounds] == [1, 1, 1] and twice.shape == once.shape
    assert (twice.values[:, :250] == once.values[:, ::2]).all()


def test_a_round_is_on_disk_before_the_next_begins(rounds, monkeypatch, tmp_path):
    sample = exploration.sample

    def crash_in_the_second(*given):
        if rounds:
            raise MemoryError
        return sample(*given)

    monkeypatch.setattr(exploration, "sample", crash_in_the_second)
    with pytest.raises(MemoryError):
        fit_and_save(decay_study(), 1, tmp_path, False, False, False)
    fit = fi.load(tmp_path)
    assert fit.posterior.sizes["draw"] == 1000 and not fit.checks["complete"]


@pytest.fixture
def ctrl_c(monkeypatch):
    """Pressed once some thousands of draws are made."""
    pressed = []

    def update(done, total):
        if 5000 < done < total and not pressed:
            pressed.append(_thread.interrupt_main())

    monkeypatch.setattr(progress.Progress, "_in_lines", lambda _: update)


def test_ctrl_c_keeps_the_draws_so_far(ctrl_c):
    with pytest.warns(fi.FracinferWarning, match="incomplete"):
        fit = decay_study().fit(progress=False, draws=200_000, cores=1)
    assert 1000 < fit.posterior["q"].size < 800_000 and not fit.checks.passed
    assert float(fit.posterior["q"].mean()) == pytest.approx(0.7, abs=0.02)


def test_the_command_saves_them(ctrl_c, tmp_path):
    study = decay_study(sampler={"draws": 200_000, "cores": 1})
    with pytest.raises(KeyboardInterrupt, match="saved in"):
        fit_and_save(study, 1, tmp_path, True, False, False, stress=True)
    assert "incomplete" in fi.load(tmp_path).checks["complete"].message


def test_the_time_left_leaves_out_compiling(monkeypatch, capsys):
    monkeypatch.setattr(progress.time, "monotonic", iter([600, 610]).__next__)
    with progress.Progress(True).task("Sampling") as update:
        update(1, 5)
        update(2, 5)
    assert capsys.readouterr().err == "Sampling\n  40% done, about 30 s left\n"
