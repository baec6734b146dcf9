"""The amounts of a trajectory's doses, which may be tensors."""

from collections.abc import Mapping, Sequence
from typing import Any

import pytensor.tensor as pt

from fracinfer.equations.doses import Dose
from fracinfer.errors import InputError
from fracinfer.inference.op.solve_op import Tensor


class FreeDoses:
    """What doses add to theta: each amount, in a slot of its own."""

    def __init__(self, doses: Sequence[Dose]) -> None:
        self._doses = doses
        self.tensors = [_as_vector(one) for one in doses]

    @property
    def aliases(self) -> list[str]:
        return [name for one in self._doses for name in _names(one)]

    def coefficients_at(self, pilot: Mapping[Any, Any]) -> list[float]:
        """The entries of theta, from a pilot's amounts: one number, or one for each time."""
        found: list[float] = []
        for one in self._doses:
            if isinstance(one.amounts, tuple):
                found += one.amounts
            elif given := [pilot[name] for name in _names(one) if name in pilot]:
                found += Dose(one.state, one.times, given[0]).amounts
            else:
                raise InputError(
                    f"pilot lacks {_names(one)[0]}, which is a tensor. Give a typical amount."
                )
        return found


def _names(dose: Dose) -> list[str]:
    """What a pilot may call its amounts: their tensor's name, or ``dose_<state>``."""
    own = getattr(dose.amounts, "name", None)
    return [*([own] if own else []), f"dose_{dose.state}"]


def _as_vector(dose: Dose) -> Tensor:
    amounts, count = pt.as_tensor_variable(dose.amounts, dtype="float64"), len(dose.times)
    is_one_for_all = amounts.type.shape in ((), (1,))
    return amounts * pt.ones(count) if is_one_for_all else pt.specify_shape(amounts, (count,))
