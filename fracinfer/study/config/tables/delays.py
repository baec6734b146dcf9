"""What a study must not do with a delay."""

from collections.abc import Iterable, Sequence

import sympy as sp

from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.delays import delays_in
from fracinfer.equations.history import check_delays
from fracinfer.equations.latent import LatentPath, drifts, noises
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.formulas import names_in, with_sources
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.config.mistakes import Mistakes


def refuse_delays(observed: Iterable[sp.Expr]) -> None:
    for one in delays_in(observed):
        raise InputError(
            f"{as_text(one)} is a delay, which only the equations may have. To multiply, write "
            f"{one.state}*(...). For a delay in reporting, observe a flow with a delay, or a "
            "state whose equation has the delay."
        )


def check_lags(
    model: Model,
    parameters: Sequence[Parameter],
    paths: Sequence[LatentPath],
    inputs: Sequence[str],
    mistakes: Mistakes,
) -> None:
    """Refuse any lag that is not constant, also in the scales of process noise."""
    scales = [path.scale for path in noises(paths)]
    with mistakes.under("process_noise"):
        check_delays(scales, inputs)
        if new := set(delays_in(scales)) - set(plain_model(model).delays):
            raise InputError(
                f"a scale has the delay {as_text(new.pop())}, which no equation has. Use one of "
                "the equations' delays, or the present state."
            )
    for one in plain_model(model).delays:
        sources = with_sources(names_in(one.lag), parameters)
        for path in (path for path in drifts(paths) if path.target in sources):
            mistakes.add(
                path.key,
                f"the lag of {as_text(one)} depends on it, and only constant lags can be solved. "
                "Remove drift.",
            )
