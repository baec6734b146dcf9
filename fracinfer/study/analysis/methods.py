"""The paragraph of methods for a paper. It says only what the fit has on record.

Today's defaults need not be those of the release that made a saved fit, so none is quoted.
"""

from collections.abc import Iterator, Sequence

from fracinfer.equations.model import plain_model
from fracinfer.errors import listed
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.analysis import description
from fracinfer.study.analysis.cross_validation import MIN_GAIN, MIN_STANDARD_ERRORS
from fracinfer.study.analysis.power_scaling import prior_findings
from fracinfer.study.analysis.rivals.verdict import (
    answer,
    freedoms,
    needs_rivals,
    outcomes,
    verdict_of,
)
from fracinfer.study.analysis.scores import is_sequential
from fracinfer.study.analysis.stress import mean_and_interval
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord

_MOST = 20  # equations, columns or priors that are written out
_SCHEMES = {
    "adams": "a fourth-order Adams-Bashforth-Moulton method",
    "implicit": "implicit collocation at four Radau IIA nodes",
    "pece": "the predictor-corrector method of Diethelm, Ford and Freed (2002)",
    "euler": "the explicit rectangle rule",
}
_CHECKS = {"r_hat": "R-hat", "ess": "effective sample size"}
_CHECKS |= {"solver": "solver error", "complete": "completeness"}
_PACKAGES = {"numba": "Numba", "arviz": "ArviZ", "numpy": "NumPy", "scipy": "SciPy"}


def methods_paragraph(fit: FitRecord) -> str:
    study = fit.study
    parts = _model(study), _data(study), _priors(fit), _solver(fit), _sampler(fit), _checks(fit)
    after = _stress(fit), _rivals(fit), _versions(fit)
    return " ".join(text for part in (*parts, *after) for text in part)


def _series(words: Sequence[str], comma: str = ",") -> str:
    """Join items as "a, b and c". ``comma`` is used if they have commas of their own."""
    if len(words) > _MOST:
        words = [*words[:_MOST], f"{len(words) - _MOST:,} more"]
    comma = comma if any(", " in text for text in words) else ","
    last = " and " if comma == "," else f"{comma} and "
    return last.join(filter(None, [f"{comma} ".join(words[:-1]), words[-1]]))


def _model(study: CheckedStudy) -> Iterator[str]:
    used, rows = plain_model(study.model).derivative, study.rows
    is_ordinary = all(one.number == 1 for one in study.orders) and used.kernel is None
    left = "d{}/dt" if is_ordinary and used.normalisation_text is None else "D^q {}"
    equations = [f"{left.format(s)} = {rhs}" for s, rhs in description.equations(study)]
    named = [f"{name} = {text}" for name, text in description.definitions(study)]
    yield f"We fitted the model {_series(equations)}" + (
        f", where {_series(named)}." if named else "."
    )
    start = f"from t0 = {rows.t0:g} ({rows.data.time_label})"
    if left == "D^q {}":
        detail = f" with the kernel {used.kernel_text}" if used.kernel_text else ""
        detail += f" with the normalisation {used.normalisation_text}" * bool(
            used.normalisation_text
        )
        order = "q" if len(study.orders) == 1 else "q, which each state has for itself"
        yield f"D^q is the {used.title} derivative{detail} of order {order}, taken {start}."
    else:
        yield f"It was solved {start}."
    if plain_model(study.model).delays:
        given = [f"{state} was {text}" for state, text in study.model.history.items()]
        rest = "any other delayed state" if given else "each delayed state"
        yield f"Before t0, {_series([*given, f'{rest} kept its initial value'])}."
    if study.inputs[0]:
        yield f"The model took {_series(list(study.inputs[0]))} as measured input."
    yield from description.functions(study)
    yield from description.doses(study)
    yield from description.paths(study)


def _data(study: CheckedStudy) -> Iterator[str]:
    columns = [
        f"{len(one.rows):,} value{'s' * (len(one.rows) > 1)} of {one.name}"
        + bool(count := one.is_censored.sum()) * f" ({count:,} censored at a detection limit)"
        + f", modelled as {description.observation_model(one)}"
        for one in study.columns
    ]
    groups = f", from {description.groups_of(study)}," if study.rows.labels else ""
    yield f"The data{groups} were {_series(columns, ';')}."


def _priors(fit: FitRecord) -> Iterator[str]:
    def stated(one: Parameter) -> str:
        if one.column:
            return f"{one.name} {one}"
        return f"{one.name} {'=' if one.formula or isinstance(one.given, float) else '~'} {one}"

    kept = [one for one in fit.study.stated if one.role != "derived"]
    free = [one for one in kept if one.shared_variables or one.group_variable]
    given = [one for one in kept if one not in free]
    yield f"The priors were {_series(list(map(stated, free)), ';')}."
    if given:
        yield f"We set {_series(list(map(stated, given)), ';')}."
    yield from prior_findings(fit, with_uniform=False)
    if derived := [f"{k} = {text}" for k, text in fit.study.outcomes.items() if k in fit.posterior]:
        yield f"From each draw's solution we computed {_series(derived, ';')}."


def _solver(fit: FitRecord) -> Iterator[str]:
    mesh, asked = fit.run["mesh"], fit.study.raw.get("solver", {})
    scheme = _SCHEMES[mesh["method"]]
    if plain_model(fit.study.model).derivative.has_own_memory:
        scheme = "an implicit product-integration method"
    steps = f"{mesh['steps']:,} steps of at most {mesh['step']:.3g}"
    if mesh.get("adapts"):
        steps = f"steps that adapted in each solve (typically {mesh['steps']:,})"
    if mesh.get("is_coarsened"):
        steps += ", the fewest found that left the likelihood of posterior draws unchanged"
    elif mesh.get("rtol"):
        steps += f", chosen to meet a relative tolerance of {mesh['rtol']:g}"
    elif "rtol" not in mesh and asked.get("rtol"):
        steps += f"; a relative tolerance of {asked['rtol']:g} was requested"
    elif "rtol" in mesh and not asked.get("step"):
        steps += ", which did not meet the requested accuracy everywhere"
    yield f"The equations were solved by {scheme}, with {steps}."


def _sampler(fit: FitRecord) -> Iterator[str]:
    used, sizes = fit.run["sampler"], fit.posterior.sizes
    whose = "nutpie" if used["nuts_sampler"] == "nutpie" else "PyMC"
    thinned = f" (keeping one in {used['thin']})" * (used["thin"] > 1)
    yield (
        f"We sampled the posterior with the No-U-Turn Sampler of {whose}, in {sizes['chain']} "
        f"chain{'s' * (sizes['chain'] > 1)} of {sizes['draw']:,} draws{thinned} after "
        f"{used['tune']:,} of warm-up, with a target acceptance rate of {used['target_accept']:g} "
        f"and the seed {used['seed']}."
    )
    if fit.run.get("transport"):
        yield (
            "It moved in the coordinates of a triangular transport map, which was fitted to short "
            "earlier runs wherever a normal approximation did not serve."
        )
    if search := fit.run.get("search"):
        yield (
            f"The chains started from a search for the mode, in which {search['reached']} of "
            f"{search['starts']} starts reached the best one."
        )
    if modes := fit.run.get("modes"):
        weights = _series([f"{one['weight']:.2f}" for one in modes])
        yield (
            f"The posterior had {len(modes)} modes, which were sampled apart and given the weights "
            f"{weights} by bridge sampling."
        )


def _checks(fit: FitRecord) -> Iterator[str]:
    checks = fit.checks
    r_hat, size = checks["r_hat"], checks["ess"]
    if not fit.run.get("modes"):
        # The checks watch the sampled variables. The table has their formulas too.
        table = fit.summary[fit.summary["sd"] > 1e-12 * fit.summary["mean"].abs()]
        largest = max(r_hat.value, table["r_hat"].max())
        smallest = min(size.value, table[["ess_bulk", "ess_tail"]].min().min())
        yield (
            f"The largest rank-normalised R-hat was {largest:.3f}, and the smallest bulk or "
            f"tail effective sample size was {smallest:,.0f}."
        )
    elif r_hat and size:  # their figures are those of only one mode
        yield "Each mode passed checks of rank-normalised R-hat and of effective sample size."
    count = int(fit.tree["sample_stats"].to_dataset()["diverging"].sum())
    yield f"{count or 'No'} transition{'s' * (count > 1)} diverged."
    if solver := checks["solver"]:
        shift = max(solver.value, 0.001)
        yield (
            "Solving draws again on a mesh twice as fine showed that, to first order, solver error "
            f"moved no posterior mean by more than {shift:.2g} standard deviations."
        )
    if failed := [_CHECKS.get(name, name) for name, check in checks.items() if not check]:
        yield f"THE FIT FAILED ITS CHECKS OF {listed(failed).upper()}."


def _stress(fit: FitRecord) -> Iterator[str]:
    if not (orders := fit.study.free_orders):
        return
    if (tested := fit.stress_test) is None:
        yield "The order was not stress-tested against process noise or correlated errors."
        return
    yield (
        "As unmodelled noise can pass for memory, we stress-tested the order against process noise "
        f"and correlated errors. {tested.assumptions}"
    )
    results = []
    for one in orders:
        mean, interval = mean_and_interval(one, tested.posterior)
        plain, own = mean_and_interval(one, fit)
        results.append(
            f"{one.name} was {mean} (95% interval {interval}), against {plain} ({own}) without it"
        )
    yield f"Under the test, the posterior mean of {_series(results, ';')}."
    if not tested.passed:
        yield "THE STRESS TEST FAILED ITS CHECKS."


def _rivals(fit: FitRecord) -> Iterator[str]:
    if verdict_of(fit) is None or not fit.scores:
        yield from ["No classical rivals with other equations were fitted."] * needs_rivals(fit)
        return
    found = outcomes(fit)
    yield (
        "As wrong equations can also pass for memory, we compared the fit with classical models "
        f"with {freedoms(list(found), 'and')}, by Pareto-smoothed importance-sampling "
        "cross-validation. A difference in log score counted as clear if it was over "
        f"{MIN_GAIN:g} and over {MIN_STANDARD_ERRORS:g} standard errors, which were widened for "
        "any autocorrelation of the residuals."
    )
    results = [
        f"{score.difference:.1f} (standard error {score.error:.1f}) over {freedoms([name])}"
        + ", whose fit failed its checks" * (not fit.rivals[name].checks)
        if name in fit.rivals
        else f"unknown over {freedoms([name])}, which could not be fitted"
        for name in found
        for score in [fit.scores[name]]
    ]
    yield f"The fractional model's lead was {_series(results, ';')}."
    yield answer(fit)


def _versions(fit: FitRecord) -> Iterator[str]:
    if fit.run.get("against_classical"):
        yield (
            "We compared the fit with one at q = 1 by Pareto-smoothed importance-sampling "
            + (
                "cross-validation of one-step-ahead scores."
                if is_sequential(fit)
                else "leave-one-out cross-validation."
            )
        )
    versions, sampler = fit.run["versions"], fit.run["sampler"]["nuts_sampler"]
    titles = {"python": "Python", sampler: sampler.replace("pymc", "PyMC")} | _PACKAGES
    others = [f"{title} {versions[name]}" for name, title in titles.items() if name in versions]
    yield f"We used fracinfer {versions['fracinfer']}, with {_series(others)}."
