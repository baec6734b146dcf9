"""Catalogue entries by name."""

from fracinfer import models
from fracinfer.errors import require_known
from fracinfer.models.entry import CatalogueModel


def catalogue_model(name: str) -> CatalogueModel:
    require_known([name], models.__all__, "The catalogue has no model {}.")
    model: CatalogueModel = getattr(models, name)
    return model
