"""Planning, against closed forms, the textbook's sum in many digits, enumeration and simulation."""

import itertools
import math
import pickle

import mpmath
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import kumabayes as kb
from kumabayes._planning import search
from kumabayes._planning.expected import by_simulation

WEIBULL = {"shape": 1.7, "scale": 500}


def textbook(removals, shape, scale):
    """A Weibull's information and duration, from the alternating sum of exponential densities."""
    running = np.cumsum(np.array(removals[::-1]) + 1)[::-1].tolist()
    with mpmath.workdps(30 + len(removals)):
        logs = [1 - mpmath.euler - mpmath.log(c) for c in running]
        weights, first, second = [], 0, 0
        for i, c in enumerate(running):
            weights = [a * c / (c - other) for a, other in zip(weights, running, strict=False)]
            weights.append(1 - mpmath.fsum(weights))
            first += mpmath.fdot(weights, logs[: i + 1])
            second += mpmath.fdot(weights, [log**2 for log in logs[: i + 1]]) + mpmath.zeta(2)
        last = mpmath.fdot(weights, [mpmath.mpf(c) ** (-1 / mpmath.mpf(shape)) for c in running])
    cross = -float(first) / scale
    information = [[float(second) / shape**2, cross], [cross, len(running) * (shape / scale) ** 2]]
    return np.array(information), scale * math.gamma(1 + 1 / shape) * float(last)


@pytest.mark.parametrize("removals", ["0*5", "3,0,2,7", "900,0*299", "2*400", "0*9,999999990"])
@pytest.mark.parametrize("size", [1, 3])
def test_an_exponential_learns_only_from_the_number_of_failures(removals, size):
    plan = kb.Plan(removals, group_size=size)
    found, failures = kb.assess(plan, "exponential", rate=0.02), len(plan.removals)
    running = size * np.cumsum(np.array(plan.removals[::-1]) + 1)
    assert found.information.loc["rate", "rate"] == pytest.approx(failures / 0.02**2, rel=1e-9)
    assert found.duration == pytest.approx((50 / running).sum(), rel=1e-9)
    assert found.sd("mean") == pytest.approx(50 / math.sqrt(failures), rel=1e-9)
    assert (found.failures, found.no_failure, found.sd_mcse("mean")) == (failures, 0, 0)


@pytest.mark.parametrize(("units", "shape", "scale"), [(1, 0.2, 1e-3), (10**5, 12, 1e9)])
def test_the_weibulls_information_in_a_complete_sample(units, shape, scale):
    found = kb.assess(kb.plans.complete(units), "weibull", shape=shape, scale=scale)
    cross = (np.euler_gamma - 1) / scale
    one = [[(cross**2 * scale**2 + np.pi**2 / 6) / shape**2, cross], [cross, (shape / scale) ** 2]]
    np.testing.assert_allclose(found.information, units * np.array(one), rtol=1e-8)
    assert found.sd("shape") == pytest.approx(shape * math.sqrt(6 / units) / np.pi, rel=1e-8)
    plain = kb.assess(found.plan, "weibull", alpha=shape, beta=scale**-shape)
    assert list(plain.information) == ["alpha", "beta"]
    assert plain.sd("B10") == pytest.approx(found.sd("B10"), rel=1e-7)


@pytest.mark.parametrize("removals", ["4", "0*5,24", "5,0,3,1", "100,0*198,50", "1*200"])
def test_progressive_plans_match_the_textbook(removals):
    found = kb.assess(kb.Plan(removals), "weibull", **WEIBULL)
    information, duration = textbook(found.plan.removals, **WEIBULL)
    np.testing.assert_allclose(found.information, information, rtol=1e-9)
    assert found.duration == pytest.approx(duration, rel=1e-9)


@pytest.mark.parametrize("limit", [0.5, 20, 400])
def test_a_type1_lognormal_matches_scipy(limit):
    found = kb.assess(kb.plans.type1(7, limit), "lognormal", mu=3, sigma=0.8)
    stop, normal = (math.log(limit) - 3) / 0.8, stats.norm

    def seen(z):
        return np.outer([z, z * z - 1], [z, z * z - 1]) * normal.pdf(z)

    survivor = np.outer([1, stop], [1, stop]) * normal.pdf(stop) ** 2 / normal.sf(stop)
    one = integrate.quad_vec(seen, -14, stop, epsrel=1e-11)[0] + survivor
    np.testing.assert_allclose(found.information, 7 * one / 0.64, rtol=1e-7)
    cdf = stats.lognorm(0.8, scale=math.exp(3)).cdf
    duration = integrate.quad(lambda t: 1 - cdf(t) ** 7, 0, limit, epsrel=1e-11)[0]
    expected = [7 * cdf(limit), duration, normal.sf(stop) ** 7]
    assert [found.failures, found.duration, found.no_failure] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "plan",
    [
        kb.plans.progressive_hybrid("3,0,2,4", 200),
        kb.plans.generalized_hybrid("2*6", 250, 3),
        kb.Plan("1*5", group_size=3, time_limit=100, min_failures=2),
        kb.Plan("2,0,1,3", unobserved=3),
        kb.Plan("2,0,1,3", unobserved=2, time_limit=350, min_failures=1),
    ],
    ids=lambda plan: plan.scheme,
)
def test_the_quadrature_matches_simulated_tests(plan):
    found = kb.assess(plan, "weibull", **WEIBULL)
    assert found.seed is None
    for exact, rows in zip(
        found.expected, by_simulation(plan, found.truth, 40_000, 1), strict=True
    ):
        assert np.all(abs(rows.mean(axis=0) - exact[0]) <= 4 * rows.std(axis=0) / 200 + 1e-9)


def test_a_simulated_plan_states_an_error_that_holds():
    times = np.array([200, 400, 700])
    plan = kb.plans.inspected(30, times, [0, 0, 0])
    found = kb.assess(plan, "weibull", **WEIBULL)

    def cells(shape, scale):
        return np.diff([0, *stats.weibull_min.cdf(times, shape, scale=scale), 1])

    slopes = np.array(
        [
            (cells(1.7 + 1e-6, 500) - cells(1.7 - 1e-6, 500)) / 2e-6,
            (cells(1.7, 500 + 1e-4) - cells(1.7, 500 - 1e-4)) / 2e-4,
        ]
    )
    multinomial = 30 * (slopes / cells(1.7, 500)) @ slopes.T
    assert np.all(abs(found.information - multinomial) < 4 * found.mcse["information"])
    assert abs(found.failures - 30 * cells(1.7, 500)[:3].sum()) < 4 * found.mcse["failures"]
    sd = np.linalg.inv(multinomial)[1, 1] ** 0.5
    assert abs(found.sd("scale") - sd) < 4 * found.sd_mcse("scale") < 0.02 * sd
    assert found.sd("scale") == kb.assess(plan, "weibull", **WEIBULL).sd("scale")
    assert "Monte Carlo error" in repr(found)


def test_groups_add_their_information():
    parts = {"A": kb.plans.type2(12, 8), "B": kb.plans.type2(20, 5)}
    plan, rates = kb.plans.separate("lot", **parts), {"A": 1.0, "B": 4.0}
    found = kb.assess(plan, "exponential", by="lot", rate=rates)
    sd = 4 * math.sqrt(1 / 8 + 1 / 5)
    assert abs(found.sd("rate[B]/rate[A]") - sd) < 4 * found.sd_mcse("rate[B]/rate[A]")
    alike = kb.assess(plan, "exponential", by="lot", rate=2)
    assert abs(alike.sd("rate[B]") - 2 / math.sqrt(5)) < 4 * alike.sd_mcse("rate[B]")


def test_the_sd_is_the_spread_of_the_mle():
    plan, asked = kb.plans.progressive("200,0*198,100"), ["shape", "B10", "R(300)"]
    found = kb.assess(plan, "weibull", **WEIBULL)
    study = kb.study(
        plan, "weibull", truth=WEIBULL, quantities=asked, methods="mle", replications=2000, seed=1
    )
    cells = study.summary.squeeze()
    for name in asked:
        cell = cells.sel(quantity=name)
        # The large-sample variance is off by a share of the order of 1/failures.
        assert abs(cell.mse - found.sd(name) ** 2) < 4 * cell.mse_mcse + cell.mse * 5 / 200


def test_a_known_shape_leaves_an_exponential():
    found = kb.assess(kb.plans.type2(30, 6), "weibull", known="shape", **WEIBULL)
    assert found.sd("scale") == pytest.approx(500 / 1.7 / math.sqrt(6), rel=1e-9)
    assert found.sd("shape") == 0


def test_what_does_not_exist_has_a_reason():
    def lomax(plan):
        return kb.assess(plan, "lomax", alpha=1, beta=0.6)

    assert lomax(kb.plans.complete(3)).duration == math.inf
    # The second of three has S = 3s² - 2s³.
    assert lomax(kb.plans.type2(3, 2)).duration == pytest.approx(3 / 0.2 - 2 / 0.8, rel=1e-8)
    assert math.isnan(lomax(kb.plans.hybrid2(3, 3, 1)).duration)
    with pytest.raises(kb.NoEstimateError, match="infinite"):
        lomax(kb.plans.complete(3)).sd("mean")
    with pytest.raises(kb.NoEstimateError, match="information"):
        kb.assess(kb.plans.inspected(30, [300], [0]), "weibull", **WEIBULL).sd("shape")


@pytest.mark.parametrize("criterion", ["duration", "determinant", "trace", "B10", "Q(0.95)"])
def test_the_best_plan_is_the_best_by_enumeration(criterion):
    def value(removals):
        information, duration = textbook(removals, 0.6, 2)
        covariance = np.linalg.inv(information)
        hazard = -math.log(0.9 if criterion == "B10" else 0.05)
        slope = 2 * hazard ** (1 / 0.6) * np.array([-math.log(hazard) / 0.36, 1 / 2])
        return {
            "duration": duration,
            "determinant": np.linalg.det(covariance),
            "trace": np.trace(covariance),
        }.get(criterion, slope @ covariance @ slope)

    values = {r: value(r) for r in itertools.product(range(6), repeat=4) if sum(r) == 5}
    found = kb.best_plan(9, 4, "weibull", criterion, shape=0.6, scale=2)
    assert found.plan.removals == min(values, key=values.get)
    assert (found.exhaustive, found.tried) == (True, len(values))
    rivals = found.to_frame().set_index("scheme")
    assert list(rivals.removals[1:]) == ["5,0*3", "0*3,5", "1*3,2"]
    expected = np.array([values[kb.Plan(r).removals] for r in rivals.removals])
    np.testing.assert_allclose(rivals.value, expected, rtol=1e-8)
    root = 2 if criterion == "determinant" else 1
    np.testing.assert_allclose(rivals.efficiency**root, expected[0] / expected, rtol=1e-8)


@pytest.mark.parametrize("criterion", ["determinant", "B10", "median"])
@pytest.mark.parametrize("family", ["gumbel2", "exponentiated_exponential"])
def test_a_local_search_says_so_and_finds_the_winner(monkeypatch, family, criterion):
    whole = kb.best_plan(24, 6, family, criterion, alpha=1.7, beta=2.6)
    monkeypatch.setattr(search, "BUDGET", 5 * 10**6)
    local = kb.best_plan(24, 6, family, criterion, alpha=1.7, beta=2.6)
    assert (whole.exhaustive, local.exhaustive, local.plan) == (True, False, whole.plan)
    assert "not exhaustive" in repr(local)


@pytest.mark.parametrize(("units", "failures"), [(1, 1), (5, 1), (5, 5), (12, 4)])
def test_among_equals_the_shortest_test_wins(units, failures):
    found = kb.best_plan(units, failures, "exponential", rate=1)
    assert found.plan == kb.plans.type2(units, failures)


@pytest.mark.parametrize(
    ("asked", "units"),
    [((0.95, 0.9), 45), ((0.9, 0.95, 1), 46), ((0.9, 0.19), 2), ((1 - 1e-6, 0.99), 4_605_168)],
)
def test_the_units_of_a_demonstration(asked, units):
    assert kb.demonstration(*asked).units == units


@pytest.mark.parametrize("failures", [0, 3])
def test_a_longer_demonstration(failures):
    def passing(units, time, reliability=0.9):
        return stats.binom.cdf(failures, units, 1 - reliability ** ((time / 100) ** 2.5))

    sized = kb.demonstration(0.9, 0.95, failures, 100, time=150, shape=2.5)
    assert passing(sized.units, 150) <= 0.05 < passing(sized.units - 1, 150)
    timed = kb.demonstration(0.9, 0.95, failures, 100, units=12, shape=2.5)
    assert passing(12, timed.time) == pytest.approx(0.05)
    assert timed.chance_of_passing(0.98) == pytest.approx(passing(12, timed.time, 0.98))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: kb.demonstration(1, 0.9), "reliability of 1"),
        (lambda: kb.demonstration(0.9, 90), "between 0 and 1"),
        (lambda: kb.demonstration(0.9, 0.9, time=2), "needs the Weibull shape"),
        (lambda: kb.demonstration(0.9, 0.9, 5, units=5, shape=1), "fewer failures than units"),
        (lambda: kb.demonstration(0.9, 0.9, time=1, units=5), "not both"),
        (lambda: kb.demonstration(0.9, 0.9, time=1e-9, shape=3), "1e15 units"),
        (lambda: kb.best_plan(5, 6, "weibull", **WEIBULL), "more than the 5 units"),
        (lambda: kb.best_plan(9, 3, "weibull", "cost", **WEIBULL), "duration, determinant"),
        (lambda: kb.assess(kb.plans.complete(5), "weibull", scale=2), "guess of shape"),
        (lambda: kb.assess(kb.plans.complete(5), "weibull", shape=2), "guess of scale"),
        (lambda: kb.assess(kb.plans.complete(5), "gamma", shape=2), "guess of rate"),
        (lambda: kb.assess("0*5", "weibull", **WEIBULL), "plan must be"),
        (lambda: kb.assess(kb.plans.complete(5), "weibull", known="mu", **WEIBULL), "in known"),
    ],
)
def test_an_impossible_request_names_its_cause(ask, message):
    with pytest.raises(kb.InputError, match=message):
        ask()


def test_results_pickle_and_have_frames():
    best = kb.best_plan(9, 4, "weibull", "B10", **WEIBULL)
    for result in (best, best.assessment, kb.demonstration(0.9, 0.9)):
        again = pickle.loads(pickle.dumps(result))
        assert again.to_frame().equals(result.to_frame())
        assert repr(again) == repr(result)


def test_the_pictures_lines_are_where_plans_have_that_precision():
    found = kb.assess(kb.plans.type2(40, 20), "weibull", "B10", **WEIBULL)
    (lines,) = kb.plots.precision(found, ax=Figure().add_subplot()).collections
    assert len(lines.levels) >= 3
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        time, units = path.vertices[len(path.vertices) // 2]
        there = kb.assess(kb.plans.type1(1, time), "weibull", "B10", **WEIBULL).to_frame()
        assert 100 * there.relative_sd[0] / math.sqrt(units) == pytest.approx(level, rel=0.02)


@pytest.mark.parametrize("criterion", ["duration", "determinant", "B10"])
@pytest.mark.parametrize(
    "rule",
    [
        {"group_size": 3},
        {"time_limit": 400},
        {"group_size": 2, "time_limit": 200, "min_failures": 2},
    ],
)
def test_the_best_plan_under_groups_and_limits_heads_a_ranking_of_them_all(rule, criterion):
    schemes = [r for r in itertools.product(range(4), repeat=3) if sum(r) == 3]
    truth, units = {"shape": 2, "scale": 500}, 6 * rule.get("group_size", 1)
    ranking = kb.rank_plans([kb.Plan(r, **rule) for r in schemes], "weibull", criterion, **truth)
    best = kb.best_plan(units, 3, "weibull", criterion, **rule, **truth)
    assert best.value == pytest.approx(ranking.rows[0]["value"], rel=1e-6)
    frame = ranking.to_frame().set_index("plan")
    assert frame.value.is_monotonic_increasing
    for rival in best.rivals:
        for name in ("value", "duration", "efficiency"):
            assert rival[name] == pytest.approx(frame.loc[rival["removals"], name], rel=1e-6)


def test_a_ranking_has_the_exponentials_closed_forms_and_the_error_of_a_simulation():
    plans = {
        "few": kb.plans.type2(20, 5),
        "random": kb.plans.progressive("uniform", units=20, failures=10),
        "adaptive": kb.plans.adaptive_progressive("1*10", 1),
        "too short": kb.plans.type1(20, 1e-310),
    }
    ranking = kb.rank_plans(plans, "exponential", "trace", rate=2, replications=2000)
    frame = ranking.to_frame().set_index("plan")
    assert frame.value["few"] == pytest.approx(4 / 5)
    for label in ("random", "adaptive"):
        assert abs(frame.value[label] - 4 / 10) < 4 * frame.mcse[label] < 0.02
    assert list(frame.index[2:]) == ["few", "too short"]
    assert "no unit fails" in frame.note["too short"]


def test_planning_on_the_whole_line_has_the_normals_known_figures():
    found = kb.assess(kb.plans.complete(2), "normal", mu=-5, sigma=2)
    assert found.duration == pytest.approx(-5 + 2 / np.sqrt(np.pi))
    assert (found.sd("mu"), found.sd("sigma")) == pytest.approx((2 / np.sqrt(2), 1))
    best = kb.best_plan(2, 1, "normal", "duration", mu=-5, sigma=2)
    assert best.value == pytest.approx(-5 - 2 / np.sqrt(np.pi))


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("weibull3", {"shape": 1.5, "scale": 10, "threshold": 5}),
        ("shifted(exponential)", {"rate": 1, "threshold": 5}),
        ("gev", {"mu": 0, "sigma": 1, "xi": -0.7}),
    ],
)
def test_an_end_that_is_not_regular_has_no_large_sample_sd(family, truth):
    found = kb.assess(kb.plans.complete(30), family, **truth)
    assert found.failures == 30
    with pytest.raises(kb.NoEstimateError, match="not regular"):
        found.sd("B10")
