"""A fit's own copy of its model, so that no later change to the catalogue can alter the fit."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fracinfer import models
from fracinfer.data.arrays import Data
from fracinfer.errors import FracinferWarning
from fracinfer.models.entry import raised_in, renamed
from fracinfer.models.lookup import catalogue_model
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.reading import as_saved

Saved = dict[str, Any]  # "table": a [model] table with equations; "title" and "labels", if any


def catalogue_entry(name: str) -> Saved:
    model = catalogue_model(name)
    table = {
        "equations": dict(model.equations),
        "infected": dict(model.infected),
        "raised_to_order": list(raised_in(model)),
    }
    return {"table": table, "title": model.title, "labels": dict(model.labels)}


def spelt_out(table: Mapping[str, Any], entry: Saved | None = None) -> Saved:
    """A study's ``[model]`` with the equations of ``entry``, by default today's, for its name."""
    if table.get("name") is None:
        return {"table": dict(table)}
    entry = entry or catalogue_entry(table["name"])
    own = {key: value for key, value in table.items() if key not in ("name", *entry["table"])}
    raised = [*entry["table"]["raised_to_order"], *table.get("raised_to_order", ())]
    return entry | {"table": own | entry["table"] | {"raised_to_order": raised}}


def restored_with(raw: Mapping[str, Any], saved: Saved, data: Data) -> CheckedStudy:
    """The study as it was fitted. It keeps a catalogue name only if that still means the same."""
    name = raw["model"].get("name")
    if name is None or (name in models.__all__ and _is_same(spelt_out(raw["model"]), saved)):
        return as_saved(raw, data)
    warnings.warn(
        f"The catalogue's {name} is no longer the model that was fitted here. This fit keeps its "
        "own equations, which fit.study.model shows. To use the catalogue's, fit again.",
        FracinferWarning,
        stacklevel=5,
    )
    study = as_saved({"title": saved["title"], **raw, "model": saved["table"]}, data)
    return replace(study, model=renamed(study.model, saved["title"], saved["labels"]))


def _is_same(one: Saved, other: Saved) -> bool:
    """Whether two saved models agree. The order of the states counts, and a title does not."""
    states = [list(saved["table"]["equations"]) for saved in (one, other)]
    return states[0] == states[1] and all(one[key] == other[key] for key in ("table", "labels"))
