"""What the catalogue records about a model, beyond its equations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fracinfer.equations.model import Model


class Quantity(NamedTuple):
    """A state or a parameter. The prior of a state is that of its initial value."""

    meaning: str
    prior: str
    range: str = "> 0"


class Example(NamedTuple):
    """The synthetic data set that ``fracinfer init`` writes: its truth and its design."""

    params: Mapping[str, float]
    initial: Mapping[str, float]
    q: float
    end: float
    free: tuple[str, ...]  # the parameters that such data can determine; the others stay fixed


class CatalogueModel(Model):
    """A Model with its description."""

    name: str
    title: str
    citation: str
    quantities: Mapping[str, Quantity]
    _example: Example

    def __init__(
        self,
        name: str,
        *,
        title: str,
        citation: str,
        equations: Mapping[str, str],
        quantities: Mapping[str, Quantity],
        example: Example,
        **options: Any,
    ) -> None:
        super().__init__(equations, **options)
        vars(self).update(
            name=name, title=title, citation=citation, quantities=quantities, _example=example
        )


def example_of(model: CatalogueModel) -> Example:
    return model._example
