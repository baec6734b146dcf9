"""One list of findings serves the terminal, the page, the notebook and the export."""

import html

import pandas as pd

import fracinfer as fi
from fracinfer.api.study import record_of
from fracinfer.cli.study_output import show_fit
from fracinfer.report import export, page, sections
from fracinfer.report.blocks import Cautions, Section, Table, Text
from tests.studies import ROOT

SAVED = ROOT / "tests/reference/saved_fits"


def everywhere(fit, capsys, folder):
    show_fit(record_of(fit), folder)
    shown = capsys.readouterr().out, fit.report(), fit._repr_markdown_()
    return [" ".join(html.unescape(one).split()) for one in shown]


def test_a_new_section_needs_only_to_be_listed(decay_fit, monkeypatch, capsys, tmp_path):
    table = Table(pd.DataFrame({"name": ["peak"], "value": ["4.25"]}), file="peaks.tex")
    said = [Cautions(["It may be <later>."]), Text("The peak is early.")]
    new = Section("Peaks", lambda fit: [table], lambda fit: said, ["peaks.tex"])
    for module in (sections, page, export):
        monkeypatch.setattr(module, "SECTIONS", [new])
    shown = everywhere(decay_fit, capsys, tmp_path)
    assert all(
        0 <= one.find("The peak is early.") < one.find("It may be <later>.") for one in shown
    )
    assert "<h2>Peaks</h2>" in shown[1] and "<later>" not in decay_fit.report()
    assert decay_fit.export(tmp_path) == [tmp_path / "peaks.tex"]
    assert "4.25" in (tmp_path / "peaks.tex").read_text()


def test_each_section_lists_the_files_that_it_exports(decay_fit):
    for one in sections.SECTIONS:
        files = {getattr(block, "file", None) for block in one.body(record_of(decay_fit))}
        assert files - {None} <= set(one.files)


def test_a_claim_of_format_1_is_withdrawn_everywhere(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(page, "SECTIONS", [sections.memory.MEMORY])
    fit = fi.load(SAVED / "format_1_compared")
    claim = {"verdict": "Memory is detected.", "memory_detected": True}
    record_of(fit).add_to_run(against_classical=record_of(fit).run["against_classical"] | claim)
    for text in everywhere(fit, capsys, tmp_path):
        assert "it has not been stress-tested" in text and "Memory is detected" not in text
