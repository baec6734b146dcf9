"""The keys of a study file and their types. What they mean is checked from `spec` on."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_GROUPS, MAX_TIMES, MAX_STAGES = 2000, 1_000_000, 50
_LEVELS = "a number for each word, as in { F = 1, M = 0 }"
_AT_MOST = f"with a count from 2 to the limit of {MAX_TIMES:,}"
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class StudyTable(Table):
    title: str | None = None
    model: Any = None
    parameters: Any = {}
    initial: Any = {}
    initial_slope: Any = {}
    inputs: Any = {}
    doses: Any = {}
    process_noise: Any = {}
    functions: Any = {}
    derived: Any = {}
    scenarios: Any = {}
    labels: Any = {}
    data: Any = None
    design: Any = None
    observe: Any = {}
    solver: Any = {}
    sampler: Any = {}
    start: Any = {}


class ModelTable(Table):
    name: str | None = None
    equations: dict[str, str] | None = None
    definitions: dict[str, str | float] = {}
    infected: dict[str, str] | None = None
    history: dict[str, str | float] = {}
    q: Any = None
    derivative: str = "caputo"
    kernel: str | None = None
    normalisation: str | None = None
    raised_to_order: list[str] = []


class ByGroupTable(Table):
    """A parameter that varies by group, or in time."""

    prior: Any = None
    spread: Any = None
    on: Literal["log", "logit", "linear"] | None = None
    separate: bool = False
    column: str | None = None
    levels: dict[str, float] | None = Field(default=None, description=_LEVELS)
    drift: Any = None
    spacing: Positive | None = None


class ProcessNoiseTable(Table):
    sigma: Any = None
    scale: str | None = None
    spacing: Positive | None = None


class FunctionTable(Table):
    between: Annotated[list[float], Field(min_length=2, max_length=2)] = Field(
        description="the range in which it may bend, as in [1, 2000]"
    )
    on: Literal["log", "linear"] = "log"
    sigma: Any = "HalfNormal(sigma=1)"
    knots: Annotated[int, Field(ge=3, le=30)] = 8


class InputTable(Table):
    column: str | None = None
    levels: dict[str, float] | None = Field(default=None, description=_LEVELS)
    times: list[float] | None = None
    values: list[float] | None = None
    kind: Literal["linear", "step", "spline"] = "linear"


class DelayTable(Table):
    mean: Any = Field(description="a number, a prior or a formula")
    stages: Annotated[int, Field(ge=1, le=MAX_STAGES)] = 1


class ObserveTable(Table):
    mean: str | None = None
    flow: str | None = None
    delay: Any = None
    noise: Any = None
    sigma: Any = None
    dispersion: Any = None
    nu: Any = None
    total: Any = None
    correlation_time: Any = None
    increase: bool = False
    may_fall: bool = False
    dated_by: Literal["start", "end"] | None = None
    detection_limit: float | None = None
    floor: float | None = None


class SpanTable(Table):
    start: float
    end: float
    count: Annotated[int, Field(ge=2, le=MAX_TIMES)]


class DosesTable(Table):
    column: str | None = None
    times: Annotated[list[float], Field(min_length=1)] | SpanTable | None = Field(
        None, description=f"a list of times, or {{ start = 0, end = 72, count = 7 }} {_AT_MOST}"
    )
    amounts: Any = None
    duration: Any = None
    rate: Any = None
    compartment: int | str | None = None
    factor_scales: Literal["rate", "duration"] | None = None


class ScenarioTable(Table):
    """The keywords of a forecast."""

    params: Any = None
    starting: Any = None
    inputs: Any = None
    doses: Any = None


class NewDosesTable(Table):
    state: str
    times: Any = Field(description="a list of times")
    amounts: Any = Field(description="one amount, or one for each time")
    duration: Any = 0


class PlannedDosesTable(Table):
    times: Annotated[list[float], Field(min_length=1)] | SpanTable = Field(
        description=f"a list of times, or {{ start = 0, end = 72, count = 7 }} {_AT_MOST}"
    )
    amounts: float | list[float] = Field(description="one amount, or one for each group")


class DesignTable(Table):
    """Observations that are only planned."""

    times: Annotated[list[float], Field(min_length=1)] | SpanTable = Field(
        description=f"a list of times, or {{ start = 0, end = 20, count = 21 }} {_AT_MOST}"
    )
    t0: float | None = None
    groups: Annotated[int, Field(ge=1, le=MAX_GROUPS)] | None = None
    covariates: dict[str, float | str | list[float] | list[str]] = Field(
        {}, description="for each column, one value or one for each group"
    )
    doses: dict[str, PlannedDosesTable] = {}


class SolverTable(Table):
    method: str = "auto"
    rtol: float | None = None
    atol: float | dict[str, float] | None = None
    step: float | None = None
    refine: bool = True


class SamplerTable(Table):
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    chains: Annotated[int, Field(ge=1, le=256)] | None = None
    draws: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    tune: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    max_treedepth: Annotated[int, Field(ge=1, le=20)] | None = None
    cores: Count | None = None
    starts: Annotated[int, Field(ge=1, le=10_000)] | None = None
    retries: Annotated[int, Field(ge=0, le=20)] | None = None
    nuts_sampler: Literal["nutpie", "pymc"] | None = None
