"""The inputs of a trajectory whose values are tensors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fracinfer.equations.basis import Window
from fracinfer.equations.inputs import Input, as_input, basis_of, is_free
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import InputError
from fracinfer.solver.schedule import Schedule
from fracinfer.values import by_name, real_vector


class FreeInputs:
    """What inputs whose values are tensors add to a solve.

    Attributes:
        plain: The model, with a window for each free input.
        with_bases: All the inputs, with a basis in place of each free one.
        tensors: The coefficients of each free input.
    """

    def __init__(self, plain: PlainModel, inputs: Any, times: Any, t0: Any) -> None:
        self.with_bases = dict(
            zip(plain.inputs, by_name(inputs, plain.inputs, "inputs"), strict=True)
        )
        self._inputs: dict[str, Input] = {}
        self._matrices, self.tensors, windows = {}, [], []
        for name in [name for name, given in self.with_bases.items() if is_free(given)]:
            axis = Schedule(times, t0)
            one = as_input(self.with_bases[name], name, axis.t0, axis.times.max(), may_be_free=True)
            basis, matrix = basis_of(one)
            self._inputs[name], self.with_bases[name], self._matrices[name] = one, basis, matrix
            self.tensors.append(one.values if matrix is None else pt.dot(matrix, one.values))
            windows.append(Window(name, basis.degree))
        self.plain = replace(plain, windows=tuple(windows)) if windows else plain

    @property
    def aliases(self) -> list[str]:
        """What a pilot may call them: the input's name, or its tensor's."""
        names = [*self._inputs, *(one.values.name for one in self._inputs.values())]
        return [name for name in names if name]

    def coefficients_at(self, pilot: Mapping[Any, Any]) -> list[float]:
        """The entries of theta, from a pilot: one number, one for each time, or an `Input`."""
        found = []
        for name, one in self._inputs.items():
            given, count = pilot.get(name, pilot.get(one.values.name)), len(one.times)
            if given is None:
                raise InputError(f"pilot lacks {name}, which is a tensor. Give typical values.")
            given = given.values if isinstance(given, Input) else np.atleast_1d(given)
            values = real_vector(given, f"pilot[{name!r}]")
            if len(values) not in (1, count):
                raise InputError(
                    f"pilot[{name!r}] has {len(values)} values, and the input {count} times. Give "
                    "one value, or one for each time, from the earliest on."
                )
            values, matrix = np.broadcast_to(values, count), self._matrices[name]
            found += (values if matrix is None else matrix @ values).tolist()
        return found
