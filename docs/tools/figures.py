"""Draw the figures of the first lesson: python docs/tools/figures.py"""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import gamma

import fracinfer as fi
from fracinfer.report.plots.style import colour, panels

DOCS = Path(__file__).parents[1]
ORDERS = (1, 0.9, 0.7, 0.5)
LINES = ("-", "--", "-.", ":")


def what_q_does() -> None:
    figure, (weight, decay, growth, cycles) = panels(4, columns=2, size=(3.7, 2.7))
    age, short, long = np.linspace(0.02, 5, 250), np.linspace(0, 10, 300), np.linspace(0, 30, 600)
    rates = {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024}
    for index, q in enumerate(ORDERS):
        style = {"color": colour(index - 1), "linestyle": LINES[index], "label": f"q = {q}"}
        weight.plot(age, age ** (q - 1) / gamma(q), **style)
        decay.plot(short, fi.solve(fi.models.relaxation, short, {"k": 1}, {"y": 1}, q), **style)
        y = fi.solve(fi.models.logistic, long, {"r": 0.8, "K": 100}, {"y": 2}, q)
        growth.plot(long, y, **style)
        y = fi.solve(fi.models.lotka_volterra, long, rates, {"prey": 34, "predator": 5.9}, q)
        cycles.plot(long, y.sel(state="prey"), **style)
    weight.set(title="The weight of the past", xlabel="age, $t - s$", ylabel="weight", ylim=(0, 2))
    decay.set(title="Decay", xlabel="time", ylabel="amount", yscale="log", ylim=(1e-3, 1.2))
    growth.set(title="Logistic growth", xlabel="time", ylabel="population")
    cycles.set(title="Predator and prey", xlabel="time", ylabel="prey", ylim=(0, None))
    figure.legend(handles=weight.lines, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(DOCS / "images/what-q-does.png", dpi=140)


def first_fit() -> None:
    """From the table and the study as the lesson prints them."""
    lesson = (DOCS / "first-lesson.md").read_text("utf-8")
    with TemporaryDirectory() as folder:
        for text, name in re.findall(r"```\w+\n(# (drug\.\w+)\n.*?)```", lesson, re.DOTALL):
            Path(folder, name).write_text(text, "utf-8")
        study = fi.Study.from_file(Path(folder, "drug.toml"))
        table = fi.read_table(Path(folder, "drug.csv"))
    figure, both = panels(2, size=(3.7, 2.9))
    times = np.linspace(0, 48, 193)
    for axes, title, own in zip(
        both, ("q inferred", "q = 1"), (study, study.classical()), strict=True
    ):
        ahead = own.fit(progress=False).forecast(times)
        new = ahead["observations"].isel(column=0).quantile([0.025, 0.975], "draw")
        axes.fill_between(times, *new, alpha=0.2, linewidth=0, label="95% of new observations")
        axes.plot(times, ahead["state_bands"].sel(state="C", quantile=0.5), label="median of C")
        axes.plot(table["hours"], table["concentration"], "k.", label="synthetic data")
        axes.set(title=title, xlabel="hours", ylabel="concentration", yscale="log", ylim=(0.05, 20))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.legends[0].set_frame_on(False)
    figure.savefig(DOCS / "images/first-fit.png", dpi=140)


if __name__ == "__main__":
    what_q_does()
    first_fit()
