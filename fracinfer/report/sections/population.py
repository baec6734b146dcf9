"""Does the population, and not only each group, match the data?"""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import Block, Picture, Section, Table, note
from fracinfer.report.plots.population import plot_observed_predicted, plot_predictive_check
from fracinfer.study.predictions.population import shrinkage
from fracinfer.study.results.record import FitRecord

_MOST_GROUPS = 300


def _body(fit: FitRecord) -> Iterator[Block]:
    study = fit.study
    if study.space.subjects < 2 or not any(one.is_pooled for one in study.parameters):
        return
    if study.space.groups > _MOST_GROUPS:
        yield note(
            f"With over {_MOST_GROUPS} groups, fi.plot_predictive_check(fit) is left to you."
        )
    else:
        description = "The data's quantiles over time, in the bands of simulated studies"
        yield Picture(partial(plot_predictive_check, fit), description, "predictive_check")
        yield note(
            "Each line is a quantile of the data, and should mostly lie in its band. That holds "
            "95% of simulated studies, which have the same design and covariates, and new groups."
        )
        description = "The data against the population's and the groups' own predictions"
        yield Picture(partial(plot_observed_predicted, fit), description, "observed_predicted")
    table = shrinkage(fit).rename(study.label).map("{:.2f}".format).rename_axis("parameter")
    yield Table(table.reset_index(), file="shrinkage.tex")
    yield note(
        "Above a shrinkage of about 0.3, the groups' own values come largely from the population, "
        "and say little of each group."
    )


POPULATION = Section(
    "The population", _body, files=["predictive_check", "observed_predicted", "shrinkage.tex"]
)
