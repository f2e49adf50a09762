"""One conformance suite for every family, a user's own included."""

import functools
import itertools
import json
import pickle
import re
from pathlib import Path

import exactly
import numpy as np
import pytest
from scipy import integrate, stats
from support import DATA, burr12
from twins import CASES

import kumabayes as kb
from kumabayes._model.families.catalogue import BUILT_IN, as_family
from kumabayes._model.formulas.parser import FUNCTIONS, MAX_DEPTH, MAX_LENGTH
from kumabayes._numerics.jets import axis, derivative, terms_of, value_of, variables
from kumabayes._numerics.namespace import xp

NO_CLOSED_MOMENTS = (
    *("inverted_kumaraswamy", "exponentiated_exponential", "exponentiated_weibull"),
    *("chen", "gompertz"),
)
SHARES = np.array([1e-4, 0.05, 0.3, 0.5, 0.9, 0.999])


@functools.cache
def _made(label):
    formula = CASES[label].formula
    return as_family({"name": label, **formula} if formula else label)


@pytest.fixture(params=[*CASES, "own"])
def family(request):
    return burr12() if request.param == "own" else _made(request.param)


@pytest.fixture
def tried(family):
    return [numbers[: len(family.parameters)] for numbers in CASES[family.name].tried]


@pytest.fixture
def usual(tried):
    return tried[0]


def twin(family, numbers):
    return CASES[family.name].twin(*numbers)


@np.errstate(all="ignore")
def support_of(other):
    return other.support() if hasattr(other, "support") else (0, other.ppf(np.float64(1)))


def continuous(other, shares):
    """`shares` of the units that neither fail at once nor never."""
    zeros, cured = getattr(other, "zeros", 0), getattr(other, "cured", 0)
    return zeros + (1 - zeros - cured) * np.asarray(shares)


def test_the_suite_covers_every_built_in_family():
    assert BUILT_IN.keys() <= CASES.keys()


def test_every_function_agrees_with_an_independent_one(family, tried):
    for numbers in tried:
        other = twin(family, numbers)
        shares = continuous(other, SHARES)
        x = family.ppf(shares, *numbers)
        assert x == pytest.approx(other.ppf(shares), rel=1e-8)
        for name in ("pdf", "sf", "cdf"):
            log = getattr(other, f"log{name}")(x)
            assert getattr(family, f"log{name}")(x, *numbers) == pytest.approx(log, 1e-8, 1e-9)
            assert getattr(family, name)(x, *numbers) == pytest.approx(np.exp(log), rel=1e-8)
        hazard = np.exp(other.logpdf(x) - other.logsf(x))
        assert family.hazard(x, *numbers) == pytest.approx(hazard, rel=1e-8)
        assert family.freeze(*numbers).support() == pytest.approx(support_of(other))


@pytest.mark.parametrize("case", json.loads((DATA / "tails.json").read_text()))
def test_tails_that_plain_arithmetic_loses(case):
    for name in ("logpdf", "logsf", "logcdf"):
        found = getattr(BUILT_IN[case["family"]], name)(case["x"], case["alpha"], case["beta"])
        assert found == pytest.approx(case[name], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("name", "cdf", "numbers", "times"),
    [
        ("lognormal", "normal_cdf((log(x) - mu)/sigma)", (-1, 0.2), (1e-4, 1e3)),
        ("loglogistic", "1/(1 + (x/scale)^-shape)", (200, 1), (0.01, 90)),
        ("gamma", "gamma_cdf(shape, rate*x)", (30, 2), (1e-12, 500)),
        ("beta", "beta_cdf(a, b, x)", (40, 30), (1e-9, 1 - 1e-12)),
        ("burr12", "1 - (1 + x^alpha)^-beta", (200, 5), (0.01, 2.5)),
        ("burr12", "1 - (1 + x^alpha)^-beta", (1e17, 2e-17), (1.5, 40)),
        ("chen", "1 - exp(beta*(1 - exp(x^alpha)))", (200, 5), (0.01, 1.008)),
        ("gompertz", "1 - exp(-beta*(exp(alpha*x) - 1)/alpha)", (1e-200, 3), (1e-150, 30)),
        ("exponentiated_weibull", "(1 - exp(-(x/scale)^shape))^power", (9, 2, 7), (1e-6, 4.2)),
    ],
)
def test_far_tails_match_long_arithmetic(name, cdf, numbers, times):
    family = BUILT_IN[name]
    for x in times:
        exact = exactly.logs("cdf", cdf, x, dict(zip(family.parameters, numbers, strict=True)), 650)
        found = [getattr(family, f"log{part}")(x, *numbers) for part in ("pdf", "cdf", "sf")]
        assert found == pytest.approx(exact, rel=1e-10, abs=1e-300)


def test_the_density_integrates_to_the_cdf(family, usual):
    shares = continuous(twin(family, usual), [0.1, 0.8])
    low, high = family.ppf(shares, *usual)
    jumps = [0.5] if "pareto,cure" in family.name else None
    area = integrate.quad(family.freeze(*usual).pdf, low, high, points=jumps, epsrel=1e-7)[0]
    assert area == pytest.approx(np.ptp(shares))


def test_quantiles_invert_the_cdf_far_into_the_tail(family, usual):
    low = support_of(twin(family, usual))[0]
    # A time near an end other than 0 has only the digits that the end leaves it.
    shares = [1e-200, 1e-30, 1e-9] if low in (0, -np.inf) and not family.has_atom else [1e-4]
    shares = continuous(twin(family, usual), shares)
    assert family.cdf(family.ppf(shares, *usual), *usual) == pytest.approx(shares, rel=1e-9, abs=0)


@pytest.mark.parametrize("function", ["log_pdf_at", "log_cdf_at", "at_cumulative_hazard"])
def test_jets_hold_the_derivatives_in_the_time_and_every_parameter(family, usual, function):
    values, step = family.values_of(*usual), 1e-4
    first = -0.3 if function == "at_cumulative_hazard" else family.quantile_at(0.45, values)
    point = np.array([first, *values.values()])

    def jet(point):
        at, *free = variables(point, 3)
        return getattr(family, function)(at, dict(zip(family.parameters, free, strict=True)))

    here, axes = jet(point), range(len(point))
    moves = step * np.eye(len(point))
    below, above = jet(point[:, None] - moves), jet(point[:, None] + moves)
    slopes = (above.value - below.value) / (2 * step)
    assert [derivative(here, axis(i)) for i in axes] == pytest.approx(slopes, rel=1e-5, abs=1e-7)
    for key in {*map(axis, axes), *(axis(i) + axis(j) for i in axes for j in axes)}:
        slopes = (derivative(above, key) - derivative(below, key)) / (2 * step) + 0 * point
        found = [derivative(here, key + axis(i)) for i in axes]
        assert found == pytest.approx(slopes, rel=1e-5, abs=1e-5)


@np.errstate(all="ignore")
def test_far_out_a_probability_is_one_or_has_no_value(family):
    free = [-1e5, -1e3, -40, 0.3, 40, 1e3, 1e5]
    count = len(family.parameters)
    grid = np.transpose(list(itertools.product(free, repeat=min(count, 3))))
    grid = np.vstack(
        [grid, np.random.default_rng(0).choice(free, (count - len(grid), grid.shape[1]))]
    )
    values = dict(zip(family.parameters, grid, strict=True))
    earlier, later = (family.log_sf_at(at, values) for at in (-0.7, 0.7))
    assert not np.any((later > earlier * (1 - 1e-13)) | (earlier > 0))
    total = np.logaddexp(later, family.log_cdf_at(0.7, values))
    assert np.nanmax(np.abs(total)) < 1e-12
    assert not np.isnan(later[np.abs(grid).max(axis=0) < 100]).any()


@np.errstate(all="ignore")
def test_the_core_gets_clean_values_at_and_past_the_ends(family, tried):
    for numbers in tried:
        other, values = twin(family, numbers), family.values_of(*numbers)
        low, high = map(float, family.ends(values))
        x = np.array([low - 1e-9, low - 0.4, low - 1e3, high + 1e-9, high + 1e3, low, high])
        at = family.support.coordinate(x)
        kept, past = np.isfinite(at), np.arange(len(x)) < 5
        moving, *free = variables([np.where(kept, at, 0.3), *values.values()], 3)
        for name in ("pdf", "sf", "cdf"):
            jet = getattr(family, f"log_{name}_at")(moving, dict(zip(values, free, strict=True)))
            for part in (value_of(jet), *terms_of(jet).values()):
                assert np.isfinite((part + 0 * kept)[kept]).all()
            if (chosen := kept & past).any():
                expected = np.exp(getattr(other, f"log{name}")(x[chosen]))
                assert np.exp(value_of(jet))[chosen] == pytest.approx(expected, rel=1e-12, abs=0)


def test_moments_are_those_of_the_twin(family, tried):
    other, frozen = twin(family, tried[-1]), family.freeze(*tried[-1])
    if hasattr(other, "moment"):
        exact = [other.moment(k) for k in (1, 2, 3, 4)]
    else:
        low, high = other.ppf(np.array([1e-12, 1 - 1e-15]))
        x = np.geomspace(low, min(high**3 + 1, support_of(other)[1]), 40_001)
        with np.errstate(all="ignore"):
            density = np.nan_to_num(np.exp(other.logpdf(x)))
        exact = [integrate.simpson(x**k * density, x=x) for k in (1, 2, 3, 4)]
    assert [frozen.moment(k) for k in (1, 2, 3, 4)] == pytest.approx(exact, rel=1e-7)
    values = family.values_of(*tried[-1])
    if (log := family.log_moment(2, values)) is not None:
        assert np.exp(log) == pytest.approx(exact[1], rel=1e-8)
    if (central := family.central_moments(2, values)) is None:
        assert not family.built_in or family.name in NO_CLOSED_MOMENTS
    elif np.isfinite(exact[1]):
        assert central == pytest.approx([exact[0], exact[1] - exact[0] ** 2], rel=1e-8)


@pytest.mark.parametrize(
    ("name", "numbers", "mean"),
    [
        ("lomax", (2, 1), np.inf),
        ("gumbel2", (0.9, 2), np.inf),
        ("loglogistic", (0.5, 2), np.inf),
        ("burr12", (2, 0.4), np.inf),
        ("lomax", (1e18, 5e17), 2),
        ("gamma", (2e3, 1e3), 2),
        ("beta", (1e15, 3e15), 0.25),
    ],
)
def test_a_moment_that_diverges_or_cancels(name, numbers, mean):
    family = BUILT_IN[name]
    assert np.exp(family.log_moment(1, family.values_of(*numbers))) == pytest.approx(mean, 1e-12)


def test_a_guess_is_near_the_truth(family, usual):
    shares = continuous(twin(family, usual), (np.arange(200) + 0.5) / 200)
    at = family.support.coordinate(family.ppf(shares, *usual))
    centre, spread = at.mean(keepdims=True), at.std(keepdims=True)
    if (guess := family.guess(centre, spread)) is None:
        assert family.name not in ("weibull", "weibull3", "gev", "cure(weibull)")
        return
    assert set(guess) == set(family.parameters) - {family.multiplier}
    if family.wrapper:  # two numbers cannot settle its parameters, but the fit must be usable
        logs = family.log_pdf_at(at, family.full_guess(centre, spread))
        assert logs.mean() > family.log_pdf_at(at, family.values_of(*usual)).mean() - 2
    else:
        truth = family.values_of(*usual)
        assert all(abs(value - truth[name]) < 0.7 for name, value in guess.items())


def test_arguments_broadcast(family, usual):
    values = family.logpdf(np.full((4, 1), 0.5), usual[0] + np.array([-0.1, 0, 0.1]), *usual[1:])
    assert values.shape == (4, 3)
    named = dict(zip(family.parameters, usual, strict=True))
    assert values[0, 1] == family.logpdf(0.5, *usual) == family.logpdf(x=0.5, **named)


def test_outside_the_support(family, usual):
    other = twin(family, usual)
    low, cured = support_of(other)[0], getattr(other, "cured", 0)
    assert [f(low - 1, *usual) for f in (family.pdf, family.cdf, family.sf)] == [0, 0, 1]
    assert (family.pdf(np.inf, *usual), family.hazard(low - 1, *usual) if low > -np.inf else 0) == (
        0,
        0,
    )
    assert [family.cdf(np.inf, *usual), family.sf(np.inf, *usual)] == pytest.approx(
        [1 - cured, cured], rel=1e-12, abs=0
    )
    assert family.ppf(0, *usual) == pytest.approx(low, rel=1e-12, abs=0)
    assert np.isnan(family.sf(np.ma.masked_equal([0.5, 0.2], 0.5), *usual)).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("name", "numbers", "x", "hazard"),
    [
        ("gompertz", (1, 3), 0, 3),
        ("gamma", (5, 3), np.inf, 3),
        ("chen", (9, 1), np.inf, np.inf),
        ("lognormal", (0, 1), np.inf, 0),
        ("exponentiated_exponential", (3, 2), 1e20, 3),
        ("exponentiated_weibull", (2, 1, 5), 1e10, 2e10),
        ("exponentiated_weibull", (2, 1, 5), np.inf, np.inf),
    ],
)
def test_the_hazard_at_the_ends(name, numbers, x, hazard):
    assert BUILT_IN[name].hazard(x, *numbers) == pytest.approx(hazard)


def test_a_bad_parameter_is_named(family, usual):
    name = family.parameters[-1]
    wrong = {"positive": [0, -1], "unit": [0, 1], "real": []}[family.domains[name]]
    for bad in (*wrong, np.nan, np.inf, np.ma.masked):
        with pytest.raises(kb.InputError, match=f"{name} must be {family.domains[name].rule}"):
            family.sf(0.5, *usual[:-1], bad)


@pytest.mark.parametrize(
    ("numbers", "named", "message"),
    [
        ((1,), {}, "give a value for beta"),
        ((1, 2, 3), {}, "got 3 values"),
        ((1,), {"alpha": 2}, "alpha twice"),
        ((1,), {"shape": 2}, "same parameter"),
        ((), {"shape": 2, "scale": 1, "B10": 1}, "scale and B10"),
        ((), {"shape": 2, "B100": 1}, "between 0 and 100"),
        ((1,), {"bta": 2}, "Did you mean 'beta'"),
        (([1, 2], [1, 2, 3]), {}, "broadcast"),
    ],
)
def test_a_wrong_set_of_parameters_is_explained(numbers, named, message):
    with pytest.raises(kb.InputError, match=message):
        BUILT_IN["weibull"].sf(0.5, *numbers, **named)


@pytest.mark.parametrize(
    ("name", "named", "order", "other"),
    [
        ("weibull", {"shape": 2, "beta": 0.25}, ("shape", "beta"), stats.weibull_min(2, scale=2)),
        ("weibull", {"scale": 3, "shape": 2}, ("shape", "scale"), stats.weibull_min(2, scale=3)),
        ("gumbel2", {"alpha": 2, "scale": 3}, ("alpha", "scale"), stats.invweibull(2, scale=3)),
        ("weibull", {"shape": 2, "B10": 0}, ("shape", "B10"), stats.weibull_min(2, scale=3)),
        ("gumbel2", {"shape": 2, "B10": 0}, ("shape", "B10"), stats.invweibull(2, scale=3)),
        ("lognormal", {"sigma": 2, "B10": 0}, ("B10", "sigma"), stats.lognorm(2, scale=3)),
        ("loglogistic", {"shape": 2, "B10": 0}, ("shape", "B10"), stats.fisk(2, scale=3)),
    ],
)
def test_the_parameters_of_the_trade(name, named, order, other):
    named = {key: other.ppf(0.1) if key == "B10" else value for key, value in named.items()}
    plain, x = BUILT_IN[name], np.array([0.4, 2, 7])
    family = pickle.loads(pickle.dumps(plain.with_parameters(named)))
    assert (family.parameters, family.plain) == (order, plain)
    assert family.multiplier == ("beta" if "beta" in named else None)
    for each in (plain, family):
        assert each.logpdf(x, **named) == pytest.approx(other.logpdf(x))
        assert each.ppf(SHARES, **named) == pytest.approx(other.ppf(SHARES))
    values = family.values_of(**named)
    for key, free in plain.values_of(**named).items():
        found = values[key] if key in values else family.derived[key].free(values, xp)
        assert found == pytest.approx(free)
    natural = {key: plain.domains[key].value(free) for key, free in family.to_plain(values).items()}
    assert family.values_of(**natural) == pytest.approx(values)


def test_a_family_pickles(family, usual):
    copy = pickle.loads(pickle.dumps(family))
    assert (copy, copy.sf(0.5, *usual)) == (family, family.sf(0.5, *usual))
    assert as_family(json.loads(json.dumps(family.settings, allow_nan=False))).name == family.name


@pytest.mark.parametrize("method", ["mle", "exact", "lindley", "tk"])
def test_a_users_twin_of_a_built_in_family_gives_the_same_fit(method):
    twin = kb.Family(
        "my_weibull",
        side="survival",
        log_g=lambda x, alpha, xp: xp.log(x.value**alpha.value),
        log_slope=lambda x, alpha, xp: alpha.log + (alpha.value - 1) * x.log,
    )
    sample = kb.plans.general_progressive("1*12", 2).simulate(twin, 2, 3, seed=1)
    ours, theirs = (kb.fit(sample, kb.Model(f, "gamma(2,1)"), method) for f in ("weibull", twin))
    for quantity in ("beta", "B10", "h(0.5)"):
        assert theirs.estimate(quantity) == pytest.approx(ours.estimate(quantity), rel=1e-6)


def test_the_manual_lists_the_families_and_the_language():
    page = (Path(__file__).parents[2] / "docs" / "families.md").read_text("utf-8")
    for name, family in BUILT_IN.items():
        assert f"| `{name}` | {', '.join(family.parameters)} |" in page
    assert all(re.search(f"`{name}[`(]", page) for name in (*FUNCTIONS, *vars(xp)))
    assert f"{MAX_LENGTH:,} characters and {MAX_DEPTH} levels" in " ".join(page.split())


def test_a_family_is_found_by_name():
    assert burr12() == kb.Model("Burr12").family == kb.families.burr12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"side": "cdf"}, "must fall"),
        ({"log_slope": lambda x, alpha, xp: alpha.log}, "log_slope"),
        ({"log_g": lambda x, alpha, xp: np.log(x.value * alpha.value)}, "xp"),
        ({"inverse": lambda log_g, alpha, xp: log_g}, "inverse"),
        ({"name": "weibull"}, "built-in"),
    ],
)
def test_a_wrong_definition_is_caught(change, message):
    sound = {
        "name": "mistaken",
        "side": "survival",
        "log_g": lambda x, alpha, xp: alpha.value * x.log,
        "log_slope": lambda x, alpha, xp: alpha.log + (alpha.value - 1) * x.log,
    }
    with pytest.raises(kb.InputError, match=message):
        kb.Family(**sound | change)
