"""A study without mistakes: what everything after the reading works from."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fracinfer.equations.doses import DoseTable
from fracinfer.equations.inputs import Input
from fracinfer.equations.latent import LatentPath
from fracinfer.equations.layout import initial_name, order_name, slope_name
from fracinfer.equations.model import Model, plain_model, with_states_held
from fracinfer.equations.unknown import UnknownFunction
from fracinfer.errors import InputError
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.unknowns.orders import FreeOrder, free_orders
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.study.config.rows import Rows
from fracinfer.study.config.schema import SamplerTable
from fracinfer.study.config.tables.doses import Dosing
from fracinfer.threads import cached_property

if TYPE_CHECKING:
    from fracinfer.inference.model.statistical_model import StatisticalModel


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    raw: dict[str, Any]  # the study's tables, in plain JSON values
    model: Model
    parameters: list[Parameter]  # in the order of a summary
    columns: list[ObservedColumn]
    paths: list[LatentPath]
    inputs: list[dict[str, Input]]  # for each group
    dosings: list[Dosing]
    doses: list[DoseTable]  # for each group, if there are any
    rows: Rows
    accuracy: Accuracy
    sampler: SamplerTable
    warnings: list[str]
    functions: list[UnknownFunction]
    outcomes: dict[str, str]  # the derived quantities that need a solve, as text

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def title(self) -> str:
        default = getattr(self.model, "title", f"A model of {', '.join(self.model.states)}")
        return str(self.raw.get("title") or default)

    @property
    def names(self) -> list[str]:
        """All that can have a label."""
        names = ["t", *(one.name for one in self.columns), *self.model.states, *self.inputs[0]]
        names += [*self.model.definitions, *self.outcomes, *(one.name for one in self.functions)]
        names += [name for one in self.stated for name in (one.name, *one.posterior_priors)]
        return [*names, *["R0"] * bool(self.model.infected)]

    def label(self, name: str, default: str | None = None) -> str:
        """What plots and tables call a name. A group's label, as in ``k[3]``, stays."""
        labels = self.raw.get("labels", {})
        stem, rest = re.fullmatch(r"(.*?)((?:\[.*\])?(?:, mode \d+)?)", name, re.S).groups()  # type: ignore[union-attr]
        if name in labels or stem in labels:
            return str(labels.get(name) or labels[stem] + rest)
        if (shared := stem.removesuffix("_group")) in labels:
            return f"{labels[shared]}, own{rest}"
        return name if default is None else default

    @property
    def is_planned(self) -> bool:
        """Whether it has a design in place of data."""
        return "design" in self.raw

    @property
    def stated(self) -> list[Parameter]:
        """The parameters that a user sees: all but the latent variables of unknown functions."""
        return [one for one in self.parameters if not one.is_hidden]

    @property
    def hidden_names(self) -> list[str]:
        return [one.name for one in self.parameters if one.is_hidden]

    @property
    def orders(self) -> list[Parameter]:
        return [one for one in self.parameters if one.role == "order"]

    def index_of(self, label: object) -> int | None:
        """The group that a user names; None for none. A subject's occasions must be alike."""
        if label is None:
            return None
        first, *others = groups = self.rows.groups_of(label)
        for name, values in self.space.known.items():
            if (values[others] != values[first]).any():
                raise InputError(
                    f"{name} differs between the occasions of {label}. Name one of them, as in "
                    f"group={self.rows.grouping.labels[groups[0]]!r}."
                )
        return first

    @cached_property
    def held_states(self) -> dict[str, str]:
        """The states that never move, each with the name of its initial value."""
        plain = plain_model(self.model)
        slopes = {one.name for one in self.parameters if one.role == "slope" and one.number != 0}
        rhs = zip(plain.states, plain.rhs, strict=True)
        held = [state for state, f in rhs if f.is_zero and slope_name(state) not in slopes]
        return {state: initial_name(state) for state in held if len(held) < len(plain.states)}

    @cached_property
    def states_behind_the_data(self) -> list[str]:
        """The states that can affect an observation."""
        plain, names = plain_model(self.model), set[str]()
        pending = [one.mean for one in self.columns]
        rhs = dict(zip(plain.states, plain.rhs, strict=True))
        while pending:
            new = {one.name for one in pending.pop().free_symbols} & set(rhs) - names
            names |= new
            pending += [rhs[name] for name in new]
        return [state for state in plain.states if state in names]

    @cached_property
    def dynamics(self) -> Model:
        """The model whose equilibria are those of the fit: held states are parameters in it."""
        return with_states_held(self.model, self.held_states)

    @property
    def moving_orders(self) -> list[Parameter]:
        """The orders of `dynamics`."""
        return [one for one in self.orders if one.name not in map(order_name, self.held_states)]

    @cached_property
    def free_orders(self) -> list[FreeOrder]:
        return free_orders(self.space)

    @cached_property
    def space(self) -> ParameterSpace:
        """The study's unknowns. What a seed draws depends on their order, so that must stay."""

        def place(one: Parameter) -> int:
            is_in_equations = one.role == "equation" and one.name in self.model.parameters
            roles = ("order", "initial", "slope", "equation", "helper", "dose", "noise", "process")
            return -1 if is_in_equations else roles.index(one.role)

        derived = tuple(one for one in self.parameters if one.role == "derived")
        parameters = tuple(sorted((p for p in self.parameters if p.role != "derived"), key=place))
        return ParameterSpace(parameters, self.rows.grouping, tuple(self.paths), derived)

    @cached_property
    def statistical_model(self) -> "StatisticalModel":
        """The study as a density. The solver is imported only now, to refuse mistakes at once."""
        from fracinfer.inference.model.statistical_model import StatisticalModel

        plain, t0 = plain_model(self.model), self.rows.t0
        return StatisticalModel(plain, self.space, self.columns, t0, self.inputs, self.doses)
