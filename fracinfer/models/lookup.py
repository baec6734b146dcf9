"""Catalogue entries by name."""

from fracinfer import models
from fracinfer.errors import InputError, shown, suggestion
from fracinfer.models.entry import CatalogueModel


def catalogue_model(name: str) -> CatalogueModel:
    if name not in models.__all__:
        raise InputError(
            f"The catalogue has no model {shown(name)}. {suggestion(name, models.__all__)}"
        )
    model: CatalogueModel = getattr(models, name)
    return model
