"""Latent paths: the process noise of a state, and the drift of a parameter.

Each is a cubic spline on the knots ``t0 + k*spacing``, made from standard normal numbers z:

    process noise   xi(t) = sum of z[k] B_k(t) / sqrt(spacing)
    drift           W(t) = sqrt(spacing) * sum of (z[0] + ... + z[k]) B_k(t), less its value at t0

So xi is white noise and W a random walk, each per root of a unit of time and up to the knots'
resolution. As they are smooth, the equations have a meaning at every order.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from fracinfer.equations.basis import Basis, Window
from fracinfer.equations.expressions.parser import symbol

AT_A_KNOT = (1 / 6, 4 / 6, 1 / 6)  # the values of the three cubic B-splines that are not zero


@dataclass(frozen=True)
class LatentPath:
    """An unobserved random function of time: what `ProcessNoise` and `Drift` share."""

    target: str  # the state that takes the noise, or the parameter that drifts
    key: str  # in the study file
    spacing: float = math.nan  # unless the study gives it, filled in when the data are read
    size: int = 0  # of z

    NAME: ClassVar[str]
    SD_NAME: ClassVar[str]
    POWER: ClassVar[float]  # of the spacing, which makes the sd one per root of a unit of time

    @property
    def name(self) -> str:
        """The name of the path's standard normal coefficients z, in a PyMC model and in a fit."""
        return self.NAME.format(self.target)

    @property
    def sd_name(self) -> str:
        return self.SD_NAME.format(self.target)

    @property
    def window(self) -> Window:
        return Window(f"[{self.name}]", 3)

    @property
    def value(self) -> sp.Expr:
        """``sd * xi(t)`` or ``sd * W(t)``, in the names of the lowered model."""
        return self.spacing**self.POWER * symbol(f"[{self.sd_name}]") * symbol(self.window.input)

    def over(self, span: float) -> Self:
        """The same path, with enough B-splines to cover this span from t0."""
        return replace(self, size=max(math.ceil(span / self.spacing - 1e-9), 1) + 3)

    def basis(self, t0: float) -> Basis:
        return Basis(tuple((t0 + self.spacing * np.arange(-3, self.size + 1)).tolist()), 3)

    def coefficients(self, z: Any) -> Any:
        """The spline's coefficients, from z as an array or a tensor (..., k)."""
        return z


@dataclass(frozen=True, kw_only=True)
class ProcessNoise(LatentPath):
    """A state's equation gains ``scale * sd * xi(t)``."""

    scale: sp.Expr
    scale_text: str

    NAME, SD_NAME, POWER = "process_noise_{}", "process_sigma_{}", -0.5

    def __str__(self) -> str:
        size = f"({self.scale_text})*{self.sd_name}"
        return f"D^q {self.target} gains process noise: {size} times white noise"


class Drift(LatentPath):
    """A parameter is multiplied by ``exp(sd * W(t))``."""

    NAME, SD_NAME, POWER = "{}_walk", "{}_drift", 0.5

    def __str__(self) -> str:
        return (
            f"{self.target} drifts: its logarithm is a random walk from t0 with the standard "
            f"deviation {self.sd_name}"
        )

    def coefficients(self, z: Any) -> Any:
        sums = z.cumsum(axis=-1)
        return sums - (sums[..., :3] * np.array(AT_A_KNOT)).sum(axis=-1, keepdims=True)


def noises(paths: Iterable[LatentPath]) -> list[ProcessNoise]:
    return [path for path in paths if isinstance(path, ProcessNoise)]


def drifts(paths: Iterable[LatentPath]) -> list[Drift]:
    return [path for path in paths if isinstance(path, Drift)]
