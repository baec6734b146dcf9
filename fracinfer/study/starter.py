"""What ``fracinfer init`` writes: a commented study, and synthetic data that it can fit."""

from pathlib import Path

import numpy as np
import pandas as pd

from fracinfer.data.files.csv_text import as_csv
from fracinfer.errors import InputError
from fracinfer.files import write_atomically
from fracinfer.models.entry import CatalogueModel, example_of
from fracinfer.models.lookup import catalogue_model
from fracinfer.solver.solve import solve
from fracinfer.study.results.storage import check_destination

STUDY, DATA = "study.toml", "data.csv"
_TIMES, _NOISE = 41, 0.1


def write_starter(folder: Path, name: str, force: bool) -> Path:
    model = catalogue_model(name)
    check_destination(folder, force, (STUDY, DATA))
    example = example_of(model)
    times = np.linspace(0, example.end, _TIMES)
    exact = solve(model, times, example.params, example.initial, example.q).values
    noisy = exact * np.random.default_rng(1).lognormal(0, _NOISE, exact.shape)
    table = pd.DataFrame(np.column_stack([times, noisy]), columns=["time", *model.states])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / DATA, as_csv(table.map(lambda value: float(f"{value:.5g}"))))
        write_atomically(folder / STUDY, _study_text(model))
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None
    return folder / STUDY


def _study_text(model: CatalogueModel) -> str:
    example, about = example_of(model), model.quantities

    def entry(name: str, truth: float, is_free: bool) -> str:
        if is_free:
            return f'{name} = "{about[name].prior}"  # {about[name].meaning}; truly {truth:g}'
        return f"{name} = {truth:g}  # {about[name].meaning}"

    lines = [
        "# A study for fracinfer. Look at it with `fracinfer check study.toml`, then fit it with",
        "# `fracinfer fit study.toml --out results`.",
        f"# {DATA} is synthetic: the model at q = {example.q:g}, with {_NOISE:.0%} log-normal "
        "noise.",
        f'title = "{model.title} (synthetic data)"',
        "",
        "[model]",
        f'name = "{model.name}"  # `fracinfer models` lists the catalogue',
        'q = "Uniform(0.5, 1.5)"  # the order: a prior, or a number. Below 1 is memory',
        "",
        "# For your own equations, remove the name and give D^q of each state:",
        "# [model.equations]",
        *(f'# {state} = "{text}"' for state, text in model.equations.items()),
        "",
        "[parameters]  # text is a prior, written as in PyMC; a number is fixed",
        *(entry(name, example.params[name], name in example.free) for name in model.parameters),
        "",
        "[initial]  # the states at t0",
        *(entry(state, example.initial[state], True) for state in model.states),
        "",
        "[data]",
        f'file = "{DATA}"  # CSV, TSV or xlsx, relative to this file',
        'time = "time"  # the column of times',
        "# t0 = 0  # where the solution and its memory start; by default the first time",
    ]
    for state in model.states:
        lines += [
            "",
            f"[observe.{state}]  # the column {state} of the data",
            f'mean = "{state}"  # any expression in states and parameters',
            'noise = "lognormal"  # or normal, student_t, poisson, negative_binomial, binomial',
            'sigma = "LogNormal(mu=-2, sigma=1)"',
        ]
    lines += ["", "[sampler]", "seed = 1", "# chains = 4", "# draws = 1000", ""]
    return "\n".join(lines)
