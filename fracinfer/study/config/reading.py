"""From the text of a study to a checked one, with all its mistakes in one error."""

import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from fracinfer.data.arrays import Data
from fracinfer.data.observations import read_data
from fracinfer.data.options import DataOptions
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import plain_model
from fracinfer.errors import InputError, shown
from fracinfer.inference.model.unknowns.formulas import resolved
from fracinfer.solver.error_control.accuracy import STUDY_RTOL, read_accuracy
from fracinfer.study.config.binding.bind import bind
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.judging.counts import doubt_counts
from fracinfer.study.config.judging.meanings import doubt_means, refuse_late_occasions
from fracinfer.study.config.judging.priors import check_prior
from fracinfer.study.config.judging.results import check_results
from fracinfer.study.config.judging.start import check_start
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.pasted import retyped
from fracinfer.study.config.planned import planned_data
from fracinfer.study.config.rows import Rows
from fracinfer.study.config.schema import DesignTable, SamplerTable, SolverTable, StudyTable
from fracinfer.study.config.spec import Spec, check_slopes, read_spec

MAX_STUDY_BYTES = 10_000_000


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(
                f"{path} is over {MAX_STUDY_BYTES:,} bytes, the limit for a study file."
            )
        content = path.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(content.decode(encoding))
    except OSError as error:
        remedy = "Give the path of a study file; `fracinfer init DIR` writes one."
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the study file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Priors and other text need quotes."
        ) from None
    except RecursionError:
        raise InputError(
            f"{path} is nested too deeply. A study needs at most four levels."
        ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Path | date):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    raise InputError(f"A study holds text, numbers, lists and tables; got {shown(value)}.")


def check_study(given: Any, source: str, folder: Path, table: Any = None) -> CheckedStudy:
    """Read and check a study. ``table`` may be data that take the place of its file."""
    study = _built(given, mistakes := Mistakes(source), folder, table)
    _judge(study, mistakes)
    mistakes.raise_any()
    return study


def restored(raw: Mapping[str, Any], data: Data) -> CheckedStudy:
    """A study's tables, on data that have been read already."""
    return check_study(raw, "The study", Path(), data)


def rebuilt(raw: Mapping[str, Any], data: Data) -> CheckedStudy:
    """The same without the checks of a whole study, for a variant of one that has passed them."""
    return _built(raw, Mistakes("The study"), Path(), data)


def as_saved(raw: Mapping[str, Any], data: Data) -> CheckedStudy:
    """The study of a saved fit. What would refuse a new study is only a caution here."""
    study = _built(raw, mistakes := Mistakes("The study"), Path(), data)
    _judge(study, mistakes)
    study.warnings.extend(f"This study would now be refused. {one}" for one in mistakes.found)
    return study


def _judge(study: CheckedStudy, mistakes: Mistakes) -> None:
    """The checks of a whole study. A new or tighter check belongs here, where it cannot keep a
    saved fit from opening.
    """
    check_prior(study, mistakes)
    check_start(study, mistakes)
    doubt_means(study, mistakes)
    doubt_counts(study, mistakes)
    refuse_late_occasions(study, mistakes)
    check_results(study, mistakes)


def _built(given: Any, mistakes: Mistakes, folder: Path, table: Any) -> CheckedStudy:
    """Build the study. Raises only for the mistakes that leave no study to judge."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"A study is a mapping with the tables of a study file; got {shown(given)}."
        )
    given = dict(given)
    if isinstance(given.get("data"), Mapping) and hasattr(given["data"].get("file"), "columns"):
        given["data"] = dict(given["data"])
        table = given["data"].pop("file")
    try:
        raw = json.loads(json.dumps(given, default=_plain))
    except (TypeError, RecursionError) as error:
        raise InputError(
            f"A study holds text, numbers, lists and tables with text keys: {error}."
        ) from None

    tables = retyped(raw, mistakes)
    mistakes.raise_any()
    study = mistakes.section(StudyTable, tables, "") or StudyTable()
    spec = read_spec(study, mistakes)
    solver = mistakes.section(SolverTable, study.solver, "solver") or SolverTable()
    sampler = mistakes.section(SamplerTable, study.sampler, "sampler") or SamplerTable()
    accuracy = None
    if spec.model is not None:
        with mistakes.under("solver"):
            settings = (solver.method, solver.rtol, solver.atol, solver.step)
            accuracy = read_accuracy(plain_model(spec.model), *settings, STUDY_RTOL)

    data = _data(study, spec, folder, table, mistakes)
    rows = None if data is None else Rows(data)
    inputs, doses = ([], []) if rows is None else bind(spec, rows, mistakes)
    with mistakes.under("parameters"):
        if not mistakes:
            spec.parameters = resolved(spec.parameters)
            check_slopes(spec.parameters, mistakes)
    if not mistakes and all(one.is_fixed for one in spec.parameters):
        mistakes.add(
            "parameters", "everything is fixed, so there is nothing to fit. Give some priors."
        )
    mistakes.raise_any()
    assert spec.model is not None and accuracy is not None and rows is not None
    # States behind log-normal or count noise keep their relative accuracy, however small they get.
    means = [column.mean for column in spec.columns if column.noise.is_relative]
    atol = tuple(
        0.0 if math.isnan(given) and any(mean.has(symbol(state)) for mean in means) else given
        for state, given in zip(spec.model.states, accuracy.atol, strict=True)
    )
    flows = {one.output: one.noise.is_relative for one in spec.columns if one.is_flow}
    for flow, is_relative in flows.items():
        atol += (0.0 if is_relative else math.nan,) * (1 + (flow.delay.stages if flow.delay else 0))
    accuracy = replace(accuracy, atol=atol, may_refine=solver.refine)
    parts = spec.model, spec.parameters, spec.columns, spec.paths, inputs, spec.dosings, doses
    rest = rows, accuracy, sampler, mistakes.warnings, spec.functions, spec.outcomes
    return CheckedStudy(raw, *parts, *rest)


def _data(
    study: StudyTable, spec: Spec, folder: Path, table: Any, mistakes: Mistakes
) -> Data | None:
    if isinstance(table, Data):
        return table
    observed = list(study.observe) if isinstance(study.observe, Mapping) else []
    known = spec.known_columns
    if (study.data is None) == (study.design is None):
        mistakes.add(
            "data", "give either [data], with a file and its time column, or a planned [design]."
        )
    elif study.design is not None:
        if design := mistakes.section(DesignTable, study.design, "design"):
            with mistakes.under("design"):
                amounts = [one.column for one in spec.dosings if one.column]
                return planned_data(design, observed, known, amounts)
    elif options := mistakes.section(DataOptions, study.data, "data"):
        if table is None and options.file is None:
            mistakes.add(
                "data.file", "is missing. Give the table's path, relative to the study file."
            )
            return None
        with mistakes.under("data"):
            source = folder / Path(str(options.file)).expanduser() if table is None else table
            return read_data(source, options, observed + known, spec.roles(observed))
    return None
