"""What the next round tries, after a run with known faults."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from fracinfer.inference.diagnostics import Limits
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.weights import Part
from fracinfer.inference.fit.settings import Sampler

ASKED = Sampler(seed=0)


def part(correlation=0.0, diverging=0.0, sampler=ASKED):
    """One parameter and one latent variable, drawn on paths of 16 steps of 0.1."""
    shape = (4, 2000)
    shocks = np.random.default_rng(0).standard_normal((*shape, 2))
    points = lfilter([1], [1, -correlation], shocks, axis=1)
    statistics = {
        "n_steps": np.full(shape, 16),
        "step_size": np.full(shape, 0.1),
        "reached_max_treedepth": np.zeros(shape, bool),
        "diverging": np.arange(8000).reshape(shape) < diverging * 8000,
    }
    space = SimpleNamespace(size=2, shared=["q"], has_latent_variables=True)
    logp = SimpleNamespace(size=2, model=SimpleNamespace(space=space))
    return Part(logp, Chains(points, points, statistics), sampler)


def test_steps_shrink_with_the_excess_of_divergences_but_not_at_a_wall():
    limits = Limits(divergent_share=0.01)
    factors = [effort.step_factor(part(diverging=x), limits) for x in (0.004, 0.01, 0.2, 0.5)]
    assert factors == pytest.approx([1, 2**0.5, 2, 1])
    forced = part(diverging=0.25, sampler=replace(ASKED, min_treedepth=7))
    assert effort.step_factor(forced, limits) == 3
    held = part(diverging=0.5, sampler=replace(ASKED, step=0.1))
    assert (
        effort.step_factor(held, limits) == effort.step_factor(part(diverging=1e-3), Limits()) == 2
    )


def test_a_target_that_the_user_chose_stays():
    asked = replace(ASKED, target_accept=0.8)
    assert effort.smaller_steps(asked, asked, 2) == asked
    assert effort.smaller_steps(ASKED, ASKED, 2).target == pytest.approx(0.975)


def test_paths_grow_as_a_random_walk_needs():
    """Jumps of a quarter of an sd need paths four times as long."""
    slow = part(correlation=1 - 1 / 32)
    assert slow.mobility == pytest.approx(1 / 16, rel=0.25)
    longer = effort.with_paths_for(slow, ASKED, ASKED, 8)
    assert (2**longer.min_treedepth, longer.step) == (64, pytest.approx(0.1))
    finer = effort.with_paths_for(slow, effort.smaller_steps(ASKED, ASKED, 2), ASKED, 8)
    assert (2**finer.min_treedepth, finer.step) == (128, pytest.approx(0.05))
    assert effort.with_paths_for(part(), ASKED, ASKED, 8) == ASKED


def test_plans_are_shortened_to_a_budget_but_keep_enough_draws():
    plans, parts = [effort.Plan(ASKED), effort.Plan(None)], [part(), part()]
    whole = effort.gradients(plans, parts)
    half = effort.shortened(plans, parts, whole / 2)
    assert 0.49 * whole < effort.gradients(half, parts) <= whole / 2 and half[1].sampler is None
    assert effort.shortened(plans, parts, 10 * whole) == plans
    assert effort.shortened(plans, parts, 0)[0].sampler.draws == 250
