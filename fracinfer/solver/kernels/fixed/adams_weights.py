"""The weights of the Adams steps, once q is known.

A node's g enters the polynomials of four steps. Only then does it go into the exponentials, all at
once. Until then its share of the history is in its own weight. So a step updates each exponential
from one old node, and the next step need not wait for that.

Each order has a table: the exponentials' weights, their derivatives by q, and for each rule five
*rows*. Those are for the four nodes before the step, oldest first, and for the new one.
"""

import math

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.intrinsics import at, digamma, kernel, tgamma
from fracinfer.solver.kernels.runtime.lanes import (
    load,
    load_stages,
    spread,
    stages_from,
    store,
    two_totals,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, ROW, ROWS, WINDOW, MeshRecord
from fracinfer.solver.kernels.shared import memory


@kernel
def _fill_rows(record: MeshRecord, q: float, table: Doubles) -> None:
    """Over lags s up to L, ``I^q`` of ``(s/L)**m`` is ``L**q / Gamma(q) / (q + m)``."""
    n_exp, inverse_gamma, psi = record.exponentials, 1.0 / tgamma(q), digamma(q)
    a, b, c, d = 1 / q, 1 / (q + 1), 1 / (q + 2), 1 / (q + 3)
    c0 = c1 = c2 = c3 = stages_from((0.0, 0.0, 0.0, 0.0))
    log_lag = math.nan
    for rule in range(record.rules):
        if record.log_lag[rule] != log_lag:
            log_lag = record.log_lag[rule]
            scale = math.exp(q * log_lag) * inverse_gamma
            by_q = stages_from((0.0, 0.0, scale, scale))
            unit = stages_from((scale, scale, 0.0, 0.0)) + by_q * (log_lag - psi)
            c0, c1 = (unit - by_q * a) * a, (unit - by_q * b) * b
            c2, c3 = (unit - by_q * c) * c, (unit - by_q * d) * d
        gain, rows = at(record.gain, rule * WINDOW * n_exp), at(table, 2 * n_exp + rule * ROWS)
        for k in range(WINDOW + 1):
            basis = at(record.basis_by_power, (rule * ROWS + k * ROW) * WINDOW)
            row = load_stages(basis, 0) * c0 + load_stages(basis, ROW) * c1
            row += load_stages(basis, 2 * ROW) * c2 + load_stages(basis, 3 * ROW) * c3
            store(rows, k * ROW, row)
        s1 = s2 = s3 = q1 = q2 = q3 = spread(0.0)
        for j in range(0, record.live[rule], LANES):
            w, w_by_q = load(table, j), load(table, n_exp + j)
            g1, g2, g3 = load(gain, n_exp + j), load(gain, 2 * n_exp + j), load(gain, 3 * n_exp + j)
            s1, s2, s3 = s1 + w * g1, s2 + w * g2, s3 + w * g3
            q1, q2, q3 = q1 + w_by_q * g1, q2 + w_by_q * g2, q3 + w_by_q * g3
        store(rows, ROW, load_stages(rows, ROW) + two_totals(s1, q1))
        store(rows, 2 * ROW, load_stages(rows, 2 * ROW) + two_totals(s2, q2))
        store(rows, 3 * ROW, load_stages(rows, 3 * ROW) + two_totals(s3, q3))
        rows[r.TO_BASE] = table[0] * gain[0]
    table[0] = 0.0  # the constant exponential goes into the base: see `memory.swap_constant`


@kernel
def fill_table(record: MeshRecord, orders: Doubles, table: Doubles) -> None:
    for index in range(record.orders):
        own = at(table, index * record.weights)
        if not memory.copy_known(record, orders, index, own):
            memory.exponential_weights(record, orders[index], own, at(own, record.exponentials))
            _fill_rows(record, orders[index], own)
