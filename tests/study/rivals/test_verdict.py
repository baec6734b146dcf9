"""The verdict on memory, and how it is told and kept."""

import html
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace

import numpy as np
import pytest

import fracinfer as fi
from evidence import truths
from fracinfer.api.study import record_of
from fracinfer.inference.diagnostics import Check, Checks
from fracinfer.report import export, sections
from fracinfer.study.analysis.rivals import contest, verdict
from fracinfer.study.results.rival_score import RivalScore
from tests.studies import QUICK, decay_study, decay_table

KINDS = ["form", "pool", "trend", "lag"]


def fitted(name):
    design, table = truths.data_sets(name, 2, seed=0)[1]  # with a second dose
    return fi.Study.from_dict(truths.study(design), data=table).fit(**QUICK, seed=1)


@pytest.fixture(scope="module")
def second_order():
    (fit := fitted("Second-order decay")).rivals()
    return fit


@pytest.fixture(scope="module")
def telling():
    (fit := fitted("A decay, dosed again, over four decades")).rivals()
    return fit


def test_wrong_equations_are_told_from_memory(second_order):
    found = second_order.rivals()
    assert found.verdict == "rival is better" and found.table.loc["form", "outcome"] == "better"
    assert list(found.table.index) == list(found.fits) == KINDS
    assert list(found.table) == ["elpd_diff", "se", "parameters", "outcome"]
    text = record_of(second_order).scores["form"].finding.text
    power = float(text.split("to the power ")[1].split()[0])
    assert "the flow k*x" in text and power == pytest.approx(2, abs=0.2)
    assert found.fits["form"].study.to_dict() == second_order.study.rival("form").to_dict()

    compared = fi.compare(
        {"ours": second_order, "q = 1": second_order.study.classical().fit(**QUICK)}
    )
    assert compared.order_below_one and compared.memory_detected is False
    both = fi.compare({"ours": second_order, "form": found.fits["form"]}).table
    assert both["difference"]["ours"] == pytest.approx(found.table["elpd_diff"]["form"])


@pytest.mark.long
def test_a_hidden_pool_is_found_and_measured():
    found = fitted("Two compartments, over four decades").rivals()
    assert found.verdict == "rival is better" and "a hidden pool predicts" in found.message
    assert found.fits["pool"].summary()["mean"]["pool_x_size"] == pytest.approx(10, rel=0.15)
    assert fi.plot_rivals(found).axes[2].get_ylabel() == "hidden pool of x"


def test_a_telling_design_shows_memory(telling):
    found = telling.rivals()
    assert found.verdict == "memory" and (found.table["outcome"] == "worse").all()
    compared = fi.compare({"ours": telling, "q = 1": telling.study.classical().fit(**QUICK)})
    assert compared.memory_detected and compared.verdict.startswith("Memory is detected")


def changed(fit, **scores):
    record = copy(record_of(fit))
    record.scores, record.rivals = record.scores | scores, dict(record.rivals)
    return record


@pytest.mark.parametrize(
    ("difference", "error", "expected"),
    [
        (4.1, 2, "memory"),
        (3.9, 0.1, "undecided"),
        (20, 10.1, "undecided"),
        (-3.9, 0.1, "undecided"),
        (-20, 10.1, "undecided"),
        (-4.1, 2, "rival is better"),
    ],
)
def test_a_difference_is_clear_past_4_and_two_standard_errors(telling, difference, error, expected):
    assert verdict.verdict_of(changed(telling, pool=RivalScore(difference, error))) == expected


def test_what_is_not_sound_never_gives_memory(telling):
    failed = Checks([Check("r_hat", False, 1.5, "")])
    record = changed(telling)
    record.rivals["lag"] = copy(record.rivals["lag"])
    record.rivals["lag"].checks = failed
    assert verdict.verdict_of(record) == "undecided"
    assert "lag scored worse, but failed its checks" in verdict.message_of(record)

    record = changed(telling, lag=RivalScore(problem="The rival lag cannot be made: why."))
    del record.rivals["lag"]
    assert verdict.verdict_of(record) == "undecided" and "made: why" in verdict.message_of(record)
    del record.scores["lag"]
    assert verdict.verdict_of(record) is None

    (record := changed(telling)).checks = failed
    assert verdict.verdict_of(record) == "undecided"


def test_autocorrelated_residuals_widen_the_standard_error(telling, second_order):
    ours, rival = record_of(second_order), record_of(second_order).rivals["form"]
    worse = contest.loo_of(ours)
    assert contest._scored(ours, worse, rival, contest.loo_of(rival)).inflation == 1
    misfit = record_of(telling).rivals["trend"]
    lower = worse._replace(pointwise=worse.pointwise - np.linspace(0, 1, len(worse.pointwise)))
    assert contest._scored(misfit, worse, rival, lower).inflation > 2


def test_a_time_scale_is_held_if_the_first_round_fails(second_order, monkeypatch):
    record, fit_study, fits = changed(second_order), contest.fit_study, []

    def failing_once(*given, **options):
        fits.append(fit := fit_study(*given, **options))
        if len(fits) == 1:
            fit.checks = Checks([Check("r_hat", False, 1.5, "")])
        return fit

    monkeypatch.setattr(contest, "fit_study", failing_once)
    before = record.scores.pop("pool")
    contest.run_rivals(record)
    first, held = fits[0].draws(), record.rivals["pool"].study.raw["parameters"]["return_rate"]
    assert held == pytest.approx(first["return_rate"][fits[0].log_likelihoods().argmax()], 0.01)
    assert "return_rate" not in record.rivals["pool"].posterior
    assert record.scores["pool"].difference == pytest.approx(before.difference, abs=3)
    changes = contest.rival_of(record.study, "pool").changes
    assert "mean time of" in contest.explained("pool", record.rivals["pool"], changes).text


def test_no_rival_is_needed_without_evidence():
    fit = decay_study(decay_table(q=1, k=0.3)).fit(**QUICK)
    with pytest.warns(fi.FracinferWarning, match="not even mine"):
        found = fit.rivals({"mine": fit.study.classical()})
    assert found.verdict == "no evidence" and found.table.empty and not found.fits
    assert found.message.startswith("These data give no clear evidence of memory: the order q is")
    assert repr(found) == found.message and len(fi.plot_rivals(fit).axes) == 1


def test_the_rivals_are_saved_and_not_run_again(second_order, tmp_path, monkeypatch):
    before, page = second_order.rivals(), (second_order.save(tmp_path) / "report.html").read_text()
    monkeypatch.setattr(contest, "fit_study", None)
    loaded = fi.load(tmp_path)
    after = loaded.rivals()
    assert after.table.equals(before.table) and after.message == before.message
    assert after.fits["lag"].tree.equals(before.fits["lag"].tree)
    assert after.fits["form"].function("form1a").equals(before.fits["form"].function("form1a"))
    assert fi.load(after.fits["pool"].save(tmp_path / "pool")).checks.passed

    first = before.message.split(". ")[0]
    assert (
        html.unescape(page).index(first)
        < page.index("<img")
        < page.index("<nav")
        < page.index("<h2>")
    )
    assert "a hidden pool" in loaded.methods() and first in loaded.methods()
    assert first in html.unescape(loaded._repr_markdown_())


def test_the_export_has_the_rivals(second_order, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "SECTIONS", [sections.memory.ANSWER, sections.memory.MEMORY])
    files = {one.name for one in second_order.export(tmp_path, format="svg")}
    assert files == {"verdict.svg", "verdict.txt", "rivals.tex", "rival.svg"}


def test_a_users_own_rival_counts_and_runs_on_their_executor(telling, tmp_path):
    fit, name = fi.load(telling.save(tmp_path)), "<b>mine/$1$</b>"
    before = fit.rivals()
    with ThreadPoolExecutor(1) as executor:
        found = fit.rivals({name: fit.study}, executor=executor, progress=False)
    assert found.verdict == "undecided" and found.table["outcome"][name] == "as good"
    assert before.verdict == "memory" and list(before.table.index) == KINDS
    assert name in fi.load(fit.save(tmp_path, force=True)).rivals().fits
    assert "<b>" not in (tmp_path / "report.html").read_text() + found._repr_html_()


def test_each_rival_is_kept_as_it_ends(second_order):
    record = replace(record_of(second_order), scores={}, rivals={})

    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        contest.run_rivals(record, keep=stop)
    assert list(record.scores) == ["form"] and verdict.verdict_of(record) is None
    assert record.scores["form"] == record_of(second_order).scores["form"]


def test_bad_input_is_refused_before_any_fit(decay_fit, monkeypatch):
    monkeypatch.setattr(contest, "fit_study", None)
    for options, words in [
        ({"extra": [decay_fit.study]}, "studies by name"),
        ({"extra": {"mine": decay_fit}}, "Expected a fi.Study"),
        ({"extra": {"form": decay_fit.study}}, "other than form"),
        ({"extra": {"mine": decay_study(decay_table(seed=1))}}, "not fits of the same data"),
        ({"executor": 2}, "executor must be"),
    ]:
        with pytest.raises(fi.InputError, match=words):
            decay_fit.rivals(**options)
    with pytest.raises(fi.InputError, match="order is fixed"):
        decay_study().classical().fit(**QUICK).rivals()
