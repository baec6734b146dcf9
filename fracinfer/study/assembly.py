"""A checked study and its data, as the joint distribution that a fit works on."""

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.equations.model import Model, symbolic
from fracinfer.inference.joint import Joint, Observable, Series
from fracinfer.inference.noise import DEFAULT_NU
from fracinfer.inference.priors import Prior
from fracinfer.inference.unknowns import Unknowns
from fracinfer.solver.system import system_for
from fracinfer.study.rows import Rows, cells_of, inputs_of, quantity_of
from fracinfer.study.settings import Setting
from fracinfer.study.spec import Spec


def build_joint(spec: Spec, model: Model, rows: Rows) -> Joint:
    """For a study without mistakes."""
    form = symbolic(model)
    orders = spec.orders[:1] if _are_one_number(spec.orders) else spec.orders
    extra = [name for name in spec.parameters if name not in form.parameters]
    settings = [
        *(spec.parameters[name] for name in form.parameters),
        *orders,
        *spec.initial.values(),
        *(spec.slopes.get(state, Setting("", f"[slope of {state}]")) for state in form.states),
        *(spec.parameters[name] for name in extra),
        *(one.scale for one in spec.observed if one.scale),
    ]
    position = {setting.name: index for index, setting in enumerate(settings)}
    names = {name: position[name] for name in spec.parameters} | {"q": len(form.parameters)}
    series = []
    for one in spec.observed:
        table, scale = one.table, position[one.scale.name] if one.scale else None
        observable = Observable(
            one.column,
            one.mean.expression,
            table.noise,
            table.nu or DEFAULT_NU,
            table.increase,
            table.detection_limit,
            scale,
        )
        series.append(_series(observable, rows, *cells_of(one, rows)))
    by_name = {name: inputs_of(name, table, rows, spec) for name, table in spec.inputs.items()}
    inputs = [
        {name: by_name[name][group] for name in by_name} for group in range(len(rows.members))
    ]
    unknowns = Unknowns([quantity_of(setting, rows) for setting in settings], len(rows.members))
    return Joint(system_for(form, len(orders)), unknowns, names, series, rows.t0, inputs)


def _are_one_number(orders: list[Setting]) -> bool:
    return len({order.given for order in orders}) == 1 and not isinstance(orders[0].given, Prior)


def _series(observable: Observable, rows: Rows, value: Floats, is_below: Flags) -> Series:
    kept = np.flatnonzero(~np.isnan(value))
    time = rows.data.time[kept]
    previous = rows.previous[kept] if observable.is_increase else time
    return Series(observable, kept, rows.group[kept], time, previous, value[kept], is_below[kept])
