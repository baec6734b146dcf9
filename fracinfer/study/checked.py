"""A study without mistakes: what everything after the reading works from."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from fracinfer.equations.model import Model
from fracinfer.solver.accuracy import Accuracy
from fracinfer.study.rows import Rows
from fracinfer.study.schema import SamplerTable
from fracinfer.study.spec import Spec

if TYPE_CHECKING:
    from fracinfer.inference.joint import Joint
    from fracinfer.inference.meshing import Mesher


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    """The solver is imported only when needed, so that a wrong study is refused at once."""

    raw: dict[str, Any]  # the study's tables, in plain JSON values
    spec: Spec
    model: Model
    rows: Rows
    accuracy: Accuracy
    may_refine: bool
    sampler: SamplerTable

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "joint"}

    @property
    def title(self) -> str:
        default = getattr(self.model, "title", f"A model of {', '.join(self.model.states)}")
        return str(self.raw.get("title") or default)

    @property
    def is_planned(self) -> bool:
        """Whether it has a design in place of data."""
        return "design" in self.raw

    @cached_property
    def joint(self) -> "Joint":
        from fracinfer.study.assembly import build_joint

        return build_joint(self.spec, self.model, self.rows)

    @property
    def mesher(self) -> "Mesher":
        from fracinfer.inference.meshing import Mesher

        return Mesher(self.joint, self.accuracy, self.may_refine)
