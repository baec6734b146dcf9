"""The catalogue. Each entry is a Model."""

from fracinfer.models._logistic import logistic
from fracinfer.models._lotka_volterra import lotka_volterra
from fracinfer.models._relaxation import relaxation
from fracinfer.models._sir import sir

__all__ = ["logistic", "lotka_volterra", "relaxation", "sir"]
