"""What the catalogue records about a model, beyond its equations."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from fracinfer.equations.model import Model
from fracinfer.errors import InputError, shown, suggestion

Value = TypeVar("Value")


class Unknown(InputError, KeyError):
    """A name that a catalogue entry lacks."""

    __str__ = InputError.__str__  # KeyError would put the message in quotes


class Table(Mapping[str, Value]):
    """A read-only mapping that pickles. ``table | {...}`` gives a changed copy, as a dict."""

    def __init__(self, items: Mapping[str, Value] | None = None, what: str = "entry") -> None:
        self._items, self._what = dict(items or {}), what

    def __getitem__(self, name: str) -> Value:
        if name not in self._items:
            raise Unknown(f"There is no {self._what} {shown(name)}. {suggestion(name, self)}")
        return self._items[name]

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __or__(self, changes: Mapping[str, Value]) -> dict[str, Value]:
        return {**self._items, **changes}

    def __repr__(self) -> str:
        return repr(self._items)


class Quantity(NamedTuple):
    """A state or a parameter. The prior of a state is that of its initial value."""

    meaning: str
    prior: str
    range: str = "> 0"  # comparisons, joined by commas


class Example(NamedTuple):
    """The synthetic data set that ``fracinfer init`` writes: its truth and its design."""

    params: Mapping[str, float]
    initial: Mapping[str, float]
    q: float
    end: float
    free: tuple[str, ...]  # the parameters that such data can determine; the others stay fixed


class Sourced(NamedTuple):
    """A parameter set or a start, and where it comes from."""

    source: str
    values: Mapping[str, float]


class Condition(NamedTuple):
    """Inequalities that suffice for the equilibrium of that label to attract positive starts.

    In them a state stands for its value at the equilibrium.
    """

    label: str
    requires: tuple[str, ...]
    starts: tuple[str, ...] = ()  # limits on ``<state>_0``, where not every start is covered


class Theory(NamedTuple):
    """Conditions that the search for a Volterra function does not always match.

    They hold for one Caputo order of at most 1, with parameters in their ranges.
    """

    shorthand: Mapping[str, str] = Table()  # each may use those before it
    conditions: tuple[Condition, ...] = ()


class CatalogueModel(Model):
    """A Model with its description.

    Attributes:
        quantities: The meaning, default prior and range of each state and parameter.
        parameter_sets: Values of all the parameters, by name.
        starts: Initial states, by name.
        sources: Where each parameter set and start comes from, or "invented".
        labels: The paper's name for the equilibria on each face.
        combinations: Expressions in parameters that data can determine only as a whole.
    """

    name: str
    title: str
    citation: str
    quantities: Mapping[str, Quantity]
    parameter_sets: Mapping[str, Mapping[str, float]]
    starts: Mapping[str, Mapping[str, float]]
    sources: Mapping[str, str]
    labels: Mapping[str, str]
    combinations: tuple[str, ...]
    _example: Example
    _theory: Theory

    def __init__(
        self,
        name: str,
        *,
        title: str,
        citation: str,
        equations: Mapping[str, str],
        quantities: Mapping[str, Quantity],
        example: Example,
        parameter_sets: Mapping[str, Sourced] | None = None,
        starts: Mapping[str, Sourced] | None = None,
        labels: Mapping[str, str] | None = None,
        combinations: tuple[str, ...] = (),
        theory: Theory | None = None,
        **options: Any,
    ) -> None:
        super().__init__(equations, **options)
        parameter_sets = parameter_sets or {"example": Sourced("invented", example.params)}
        starts = starts or {"example": Sourced("invented", example.initial)}
        vars(self).update(
            name=name,
            title=title,
            citation=citation,
            quantities=Table(quantities, "state or parameter"),
            parameter_sets=_tables(parameter_sets, "parameter set"),
            starts=_tables(starts, "start"),
            sources=Table({key: one.source for key, one in {**starts, **parameter_sets}.items()}),
            labels=Table(labels, "label for the face"),
            combinations=combinations,
            _example=example._replace(
                params=_floats(example.params), initial=_floats(example.initial)
            ),
            _theory=theory or Theory(),
        )


def _floats(values: Mapping[str, float]) -> Table[float]:
    return Table({name: float(value) for name, value in values.items()}, "value named")


def _tables(sets: Mapping[str, Sourced], what: str) -> Table[Table[float]]:
    return Table({name: _floats(one.values) for name, one in sets.items()}, what)


def around(median: float, sigma: float = 0.7) -> str:
    """A log-normal prior. At the default width, 95% of it is within a factor 4 of the median."""
    return f"LogNormal(mu={round(math.log(median), 2):g}, sigma={sigma:g})"


def variant(model: CatalogueModel, name: str, title: str) -> CatalogueModel:
    """A model derived from an entry, as an entry under its own name."""
    return model._changed(name=name, title=title)


def renamed(model: Model, title: str, labels: Mapping[str, str]) -> Model:
    """Any model, with this title and these names for its equilibria."""
    return model._changed(title=title, labels=Table(labels, "label for the face"))


def example_of(model: CatalogueModel) -> Example:
    return model._example


def theory_of(model: Model) -> Theory:
    return model._theory if isinstance(model, CatalogueModel) else Theory()


def raised_in(model: Model) -> tuple[str, ...]:
    """The parameters that stand for their q-th powers, in the equations and so in the theory."""
    return model._raised


def label_of(model: Model, face: str) -> str:
    """The paper's name for the equilibria on a face; else the name of the face."""
    return str(getattr(model, "labels", {}).get(face, face))
