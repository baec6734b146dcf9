"""A study without mistakes: what everything after the reading works from."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fracinfer.equations.doses import DoseTable
from fracinfer.equations.inputs import Input
from fracinfer.equations.latent import LatentPath
from fracinfer.equations.model import Model, plain_model
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.orders import FreeOrder, free_orders
from fracinfer.inference.model.parameter import Parameter
from fracinfer.inference.model.parameter_space import ParameterSpace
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

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def title(self) -> str:
        default = getattr(self.model, "title", f"A model of {', '.join(self.model.states)}")
        return str(self.raw.get("title") or default)

    @property
    def is_planned(self) -> bool:
        """Whether it has a design in place of data."""
        return "design" in self.raw

    @property
    def orders(self) -> list[Parameter]:
        return [one for one in self.parameters if one.role == "order"]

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
        return ParameterSpace(parameters, len(self.inputs), tuple(self.paths), derived)

    @cached_property
    def statistical_model(self) -> "StatisticalModel":
        """The study as a density. The solver is imported only now, to refuse mistakes at once."""
        from fracinfer.inference.model.statistical_model import StatisticalModel

        plain, t0 = plain_model(self.model), self.rows.t0
        return StatisticalModel(plain, self.space, self.columns, t0, self.inputs, self.doses)
