"""Quantities at set parameters, against SciPy, closed forms and simulation."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import kumabayes as kb
from kumabayes._model.quantities import DecayIn, Entry, PowerOf, as_quantity
from kumabayes._numerics.arrays import quiet
from kumabayes._numerics.jets import gradient_and_information, variables

WEIBULL = kb.Model("weibull")
LOTS = kb.Model("weibull", by="lot", shared="alpha").with_groups("AB")
CAUSES = kb.Model("weibull", scale="gamma(2,1)", causes="mode").with_groups("AB")
HEATED = kb.Model("weibull", stress=["arrhenius(celsius,40)", "power(k V,10)"])


def free(model, natural):
    entries = (model.parameters | model.unseen).values()
    return {
        e.name: e.domain.free(np.asarray(v, float)) for e, v in zip(entries, natural, strict=True)
    }


@quiet
def value(label, model, *natural):
    """A quantity, from only the entries that it says that it needs."""
    quantity, values = as_quantity(label, model), free(model, natural)
    return quantity.value(model, {name: values[name] for name in quantity.needs(model)})


def area(function, low=0.0, high=np.inf):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize(
    ("family", "natural", "twin"),
    [
        ("weibull", (1.7, 3**-1.7), stats.weibull_min(1.7, scale=3)),
        ("gumbel2", (4.5, 3**4.5), stats.invweibull(4.5, scale=3)),
        ("lomax", (3, 4.5), stats.lomax(4.5, scale=3)),
        ("exponentiated_exponential", (0.5, 3), stats.exponweib(3, 1, scale=2)),
        ("lognormal", (-0.4, 0.8), stats.lognorm(0.8, scale=math.exp(-0.4))),
        ("gamma", (0.6, 0.4), stats.gamma(0.6, scale=2.5)),
    ],
)
def test_the_quantities_of_life(family, natural, twin):
    expected = {
        "R(2)": twin.sf(2),
        "F(2)": twin.cdf(2),
        "R(4|2)": twin.sf(4) / twin.sf(2),
        "R(4|0)": twin.sf(4),
        "h(2)": twin.pdf(2) / twin.sf(2),
        "B0.1": twin.ppf(0.001),
        "median": twin.median(),
        "MTTF": area(twin.sf),
        "mrl(0)": area(twin.sf),
        "mrl(2)": area(twin.sf, 2) / twin.sf(2),
        "Q(0.75) - Q(0.25)": twin.ppf(0.75) - twin.ppf(0.25),
        "log(R(2)) - 2^-1": twin.logsf(2) - 0.5,
    }
    expected["sd"] = area(lambda x: (x - expected["MTTF"]) ** 2 * twin.pdf(x)) ** 0.5
    expected["cv"] = expected["sd"] / expected["MTTF"]
    found = {label: float(value(label, kb.Model(family), *natural)) for label in expected}
    assert found == pytest.approx(expected, rel=1e-9)


def log_beta(a, b):
    return special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)


#: Formulas have no closed moments in the package. Each has ranges of its two parameters, and E Xᵏ.
INTEGRATED = {
    "exp(-(x/b)^a)": ((0.08, 60), (1e-8, 1e9), lambda k, a, b: b**k * special.gamma(1 + k / a)),
    "(1 + x/b)^-a": (
        (2.001, 500),
        (1e-5, 1e5),
        lambda k, a, b: b**k * k / (a - 1) / (a - 2) ** (k - 1),
    ),
    "(1 + x^a)^-b": (
        (2.1, 40),
        (1, 50),
        lambda k, a, b: b * np.exp(log_beta(b - k / a, 1 + k / a)),
    ),
    "normal_cdf(-log(x/b)/a)": (
        (0.01, 6),
        (1e-3, 1e6),
        lambda k, a, b: b**k * np.exp((k * a) ** 2 / 2),
    ),
    "(1 - x^a)^b": ((0.1, 30), (0.02, 500), lambda k, a, b: b * np.exp(log_beta(b, 1 + k / a))),
}


def written(survival):
    support = (0, 1) if survival.startswith("(1 - x") else (0, np.inf)
    family = {"name": "written", "survival": survival, "support": support, "parameters": ["a", "b"]}
    return kb.Model(family)


@pytest.mark.parametrize("survival", INTEGRATED)
def test_integrated_moments_hold_over_wide_ranges(survival):
    *ranges, raw = INTEGRATED[survival]
    a, b = np.meshgrid(*(np.geomspace(*ends, 13) for ends in ranges))
    model, mean = written(survival), raw(1, a, b)
    np.testing.assert_allclose(value("mean", model, a, b), mean, rtol=1e-9)
    np.testing.assert_allclose(value("sd^2 + mean^2", model, a, b), raw(2, a, b), rtol=2e-9)
    np.testing.assert_allclose(value("cv^2", model, a, b), raw(2, a, b) / mean**2 - 1, rtol=1e-7)


def test_the_residual_life_holds_at_any_age():
    shape, worn = np.meshgrid([0.3, 1, 2.5, 40], np.geomspace(1e-30, 1e30, 25))
    exact = np.where(
        worn < 500,
        np.exp(np.minimum(worn, 500))
        * special.gammaincc(1 / shape, worn)
        * special.gamma(1 / shape),
        worn ** (1 / shape - 1) * (1 + (1 / shape - 1) / worn * (1 + (1 / shape - 2) / worn)),
    )
    found = value("mrl(1)", WEIBULL, shape, worn)
    np.testing.assert_allclose(found, exact / shape * worn ** (-1 / shape), rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "place"),
    [
        ("lomax", 1),
        ("gumbel2", 0),
        ("loglogistic", 0),
        ("inverted_kumaraswamy", 0),
        ("(1 + x/b)^-a", 0),
        ("1 - exp(-b*x^-a)", 0),
    ],
)
def test_a_moment_is_infinite_from_the_index_of_the_tail_on(model, place):
    model = written(model) if "x" in model.replace("lomax", "") else kb.Model(model)
    index = np.array([0.01, 0.5, 1, 1.001, 1.5, 2, 2.001, 9])
    natural = [index, 1.3][:: 1 - 2 * place]
    for label, order in (("mean", 1), ("mrl(2)", 1), ("sd", 2), ("cv", 2), ("2*sd", 2)):
        found = value(label, model, *natural)
        assert as_quantity(label, model).may_diverge
        assert np.all(found[index <= order] == np.inf)
        assert np.isfinite(found[index > order]).all()


def test_cv_does_not_read_a_parameter_that_only_stretches_time():
    for family, needs in {"weibull": "alpha", "exponential": "", "gompertz": "alpha beta"}.items():
        assert as_quantity("cv", kb.Model(family)).needs(kb.Model(family)) == set(needs.split())
    assert value("cv", kb.Model("exponential"), 1e-9) == pytest.approx(1, rel=1e-14)
    assert value("cv", LOTS, 0.5, 3, 4) == pytest.approx(math.sqrt(5), rel=1e-14)


def test_a_b_life_that_is_a_parameter_is_still_a_property_of_life():
    model = kb.Model("weibull", B10="gamma(2,1)", stress="linear(v,0)")
    assert as_quantity("Q(0.1)", model).needs(model) == {"B10"}
    labels = ("B10", "B10[v=1]", "mean/B10", "shape", "B10/scale")
    assert [as_quantity(label, model).of_life for label in labels] == [True] * 3 + [False] * 2


def test_bounds_move_the_moments():
    plain, moved = kb.Model("kumaraswamy"), kb.Model("kumaraswamy", bounds=(10, 30))
    assert value("mean", moved, 2, 3) == pytest.approx(10 + 20 * value("mean", plain, 2, 3))
    assert value("sd", moved, 2, 3) == pytest.approx(20 * value("sd", plain, 2, 3))
    twin = area(lambda x: (1 - x * x) ** 3, 0.5, 1) / 0.75**3
    assert value("mrl(20)", moved, 2, 3) == pytest.approx(20 * twin, rel=1e-9)


def test_the_first_failure_of_unlike_causes():
    causes = stats.weibull_min(0.5, scale=40), stats.weibull_min(12, scale=3)

    def sf(x):
        return causes[0].sf(x) * causes[1].sf(x)

    expected = {
        "R(2)": sf(2),
        "F(2)": 1 - sf(2),
        "R(2)[B]": causes[1].sf(2),
        "h(2)": sum(cause.pdf(2) / cause.sf(2) for cause in causes),
        "median": optimize.brentq(lambda x: sf(x) - 0.5, 1, 9, xtol=1e-14),
        "mean": area(sf, 0, 9),
        "mrl(1)": area(sf, 1, 9) / sf(1),
        "sd": (area(lambda x: 2 * x * sf(x), 0, 9) - area(sf, 0, 9) ** 2) ** 0.5,
        "P(A<B)": area(lambda x: causes[1].pdf(x) * causes[0].cdf(x), 0, 9),
    }
    found = {label: float(value(label, CAUSES, 0.5, 12, 40, 3)) for label in expected}
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["weibull", "gumbel2"])
def test_causes_that_differ_in_the_multiplier_alone(name):
    model = kb.Model(name, causes="mode", shared="alpha").with_groups("AB")
    both = model.family.sf(0.9, 2, 0.7) * model.family.sf(0.9, 2, 1.8)
    assert value("R(0.9)", model, 2, 0.7, 1.8) == pytest.approx(both, rel=1e-12)
    assert value(f"Q({1 - both})", model, 2, 0.7, 1.8) == pytest.approx(0.9, rel=1e-10)


@pytest.mark.parametrize("name", ["kumaraswamy", "gumbel2"])
@pytest.mark.parametrize(("s", "k"), [(1, 1), (2, 3), (1, 4), (30, 40)])
def test_stress_and_strength(name, s, k):
    label, family = f"P(A<B,{s},{k})", kb.Model(name).family
    closed = kb.Model(name, by="lot", shared="alpha").with_groups("AB")
    general = kb.Model(name, by="lot").with_groups("AB")

    def chance(alpha):
        return area(
            lambda p: stats.binom.sf(s - 1, k, family.sf(family.ppf(p, 2, 0.7), alpha, 1.8)), 0, 1
        )

    assert value(label, closed, 2, 0.7, 1.8) == pytest.approx(chance(2), rel=1e-8)
    assert value(label, general, 2, 3, 0.7, 1.8) == pytest.approx(chance(3), rel=1e-8)
    # Both tails keep their digits.
    ratios = np.array([1e-12, 1e-3, 1, 1e3, 1e12])
    scores = [
        quiet(as_quantity(f"log({label}/(1 - {label}))", model).value)(model, free(model, natural))
        for model, natural in ((closed, (2, ratios, 1)), (general, (2, 2, ratios, 1)))
    ]
    np.testing.assert_allclose(*scores, rtol=1e-8, atol=1e-8)


def test_stress_and_strength_of_very_unlike_spreads():
    model = kb.Model("lognormal", by="lot").with_groups("AB")
    gap, one, other = np.meshgrid([-6, -0.1, 0, 2], *[np.geomspace(1e-3, 10, 5)] * 2)
    score = gap / np.hypot(one, other)
    found = value("P(A<B)", model, 0, gap, one, other)
    np.testing.assert_allclose(found, special.ndtr(score), rtol=1e-8, atol=1e-200)


def test_a_stress_stretches_life():
    factor = math.exp(0.5 * 11604.518 * (1 / 353.15 - 1 / 313.15)) * 2**-1.5
    twin = stats.weibull_min(2, scale=30 * factor)
    expected = {
        "B10": twin.ppf(0.1),
        "R(1)": twin.sf(1),
        "h(1)": twin.pdf(1) / twin.sf(1),
        "mean": twin.mean(),
        "sd": twin.std(),
        "mrl(1)": area(twin.sf, 1) / twin.sf(1),
        "scale": 30 * factor,
        "shape": 2,
    }

    def at(label):
        return float(value(label, HEATED, 2, 1 / 900, 0.5, -1.5))

    for place in ("[celsius=80,k V=20]", "[k V = 20][ celsius=8e1 ]"):
        assert {label: at(label + place) for label in expected} == pytest.approx(expected, rel=1e-9)
    assert at("scale") == at("scale[celsius=40]") == pytest.approx(30)
    assert at("-slope_k V") == 1.5
    model = kb.Model("lognormal", by="lot", shared="sigma", stress="linear(load,1)").with_groups(
        "AB"
    )
    assert value("mu[B, load=-2]", model, 1, 4, 0.5, 0.1) == pytest.approx(3.7)


@pytest.mark.parametrize(
    ("model", "natural", "labels"),
    [
        (WEIBULL, (1.7, 0.4), ["mean", "cv", "mrl(2)", "R(3|1)", "F(1)", "log(beta)*shape"]),
        (WEIBULL, (1.7, 0.4), [lambda alpha, beta: math.gamma(alpha) / (1 + beta) ** alpha]),
        (kb.Model("kumaraswamy"), (1.7, 0.4), ["mean", "sd", "cv", "mrl(0.3)"]),
        (CAUSES, (0.8, 3, 2, 1.5), ["B10", "mean", "sd", "h(1)", "P(A<B,2,3)", "B10[A] - B10[B]"]),
        (HEATED, (2, 0.1, 0.05, -1.5), ["mrl(1)[celsius=60]", "scale[k V=3]", "h(1)[k V=3]"]),
    ],
)
@quiet
def test_derivatives_agree_with_differences(model, natural, labels):
    point = np.array(list(free(model, natural).values()))
    count, step = len(point), 1e-4
    for label in labels:
        quantity = as_quantity(label, model)

        def derivatives(at, quantity=quantity):
            values = dict(zip(model.parameters, variables(at.T, 2), strict=True))
            jet = quantity.score(model, values)
            return jet.value, *gradient_and_information(jet, count, len(at))

        _, slope, bend = derivatives(point[None])
        up, down = (derivatives(point + sign * step * np.eye(count)) for sign in (1, -1))
        np.testing.assert_allclose(slope[:, 0], (up[0] - down[0]) / (2 * step), 1e-5, 1e-7)
        np.testing.assert_allclose(-bend[..., 0], (up[1] - down[1]) / (2 * step), 1e-5, 1e-6)


@pytest.mark.parametrize("family", ["weibull", "gumbel2", "kumaraswamy"])
@pytest.mark.parametrize(
    "label", ["beta", "alpha", "R(.5)", "F(.5)", "R(.5|.2)", "h(.5)", "B10", "mean", "2/beta^alpha"]
)
@quiet
def test_scores_and_forms_describe_the_value(family, label):
    model = kb.Model(family)
    quantity, values = as_quantity(label, model), free(model, (1.6, [0.2, 1.1, 3]))
    found, score = quantity.value(model, values), np.asarray(quantity.score(model, values))
    back, log_slope = quantity.from_score(model, score)
    np.testing.assert_allclose(back, found, rtol=1e-12)
    np.testing.assert_allclose(quantity.to_score(model, found), score, rtol=1e-9)
    up, down = (quantity.from_score(model, score + step)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(np.exp(log_slope), (up - down) / 2e-6, rtol=1e-6)
    form = quantity.form(model, {"alpha": values["alpha"]}, "beta")
    if isinstance(form, PowerOf):
        np.testing.assert_allclose(np.exp(form.log_factor + form.power * values["beta"]), found)
    elif isinstance(form, DecayIn):
        np.testing.assert_allclose(np.exp(-np.exp(form.log_rate + values["beta"])), found)
    else:
        assert label not in ("beta", "alpha", "2/beta^alpha")
    assert pickle.loads(pickle.dumps(quantity)) == quantity


def test_a_formula_is_positive_only_where_that_is_sure():
    sure = "1/sigma; 1-R(1); exp(mu); mu^2; -log(R(1)); Q(.9)-B10; R(1)-R(2); sqrt(2-F(1))*mean"
    sure += "; abs(mu); max(mu,sigma); gamma_function(sigma)"
    unsure = "mu; log(sigma); B10-Q(.9); mean-median; mu^3; 1/mu; 0.5-R(1); sin(sigma); -sigma"
    unsure += "; min(mu,sigma); gamma_function(mu)"
    model = kb.Model("lognormal")
    for labels, expected in ((sure, True), (unsure, False)):
        for label in labels.split(";"):
            assert as_quantity(label, model).positive(model) is expected, label
    assert as_quantity("100*F(1)", model).range(model) == (0, 100)


@quiet
def test_a_formula_keeps_digits_that_its_parts_would_lose():
    values = {"alpha": np.array(0.0), "beta[A]": np.array(-900.0), "beta[B]": np.array(-901.0)}
    for label, expected in (("beta[A]/beta[B]", math.e), ("log(beta[A])", -900)):
        assert as_quantity(label, LOTS).value(LOTS, values) == pytest.approx(expected)
    assert value("1 - R(1)", WEIBULL, 1, 1e-30) == pytest.approx(1e-30, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "name",
    ["Lot 7", "a]b", "[x]", "α−β", "x<y", "f(1),2,3", " padded", "new", "load=1", "ü" * 1200],
)
def test_any_text_can_name_a_group(name):
    model = kb.Model("exponential", by="lot", stress="linear(load,0)").with_groups([name, "B"])
    assert as_quantity(f"rate[{name}]", model) == Entry(f"rate[{name}]")
    labels = {f"mean[{name}]": 0.5, f"mean[{name}][load=1]": 0.5 * math.e}
    if len(name) < 100:
        labels |= {f"(mean[{name}] - mean[B])/rate[{name}]": 0.125, f"P({name}<B)": 1 / 3}
        labels |= {f"P(B<{name},2,2)*1": 0.5}
    for label, expected in labels.items():
        quantity = as_quantity(label, model)
        assert value(label, model, 2, 4, 1) == pytest.approx(expected)
        assert as_quantity(quantity.label, model) == quantity


def test_the_users_name_wins_a_clash():
    model = kb.Model({"name": "clashing", "survival": "exp(-b1*(x/mean)^h)"})
    assert [as_quantity(name, model) for name in ("b1", "mean", "h")] == [
        *map(Entry, ("b1", "mean", "h"))
    ]
    assert value("B1", model, 2, 3, 1) == pytest.approx(-1.5 * math.log(0.99))
    assert value("MTTF*h(1)*h", model, 2, 3, 1) == pytest.approx(1)
    pooled = kb.Model("exponential", by="lot", rate="gamma(2,gamma(1,1))").with_groups(["new", "B"])
    assert value("rate[new]/rate[new_]", pooled, 2, 3, 1, 8) == pytest.approx(0.25)


def test_a_function_takes_parameters_by_name_or_in_order():
    trade = kb.Model("weibull", shape="gamma(2,1)", scale="gamma(2,1)")
    assert value(lambda alpha, beta: alpha / beta, trade, 2, 3) == pytest.approx(18)
    assert value(lambda a, b: a / b, trade, 2, 3) == pytest.approx(2 / 3)
    assert value(lambda *, scale, shape: scale / shape, trade, 2, 3) == pytest.approx(1.5)
    assert value(lambda scale, t=6: t / scale, trade, 2, 3) == pytest.approx(2)
    assert value(lambda scale: 6 / scale, WEIBULL, 2, 1 / 9) == pytest.approx(2)
    assert value(lambda *, shape, scale: scale / shape, WEIBULL, 2, 1 / 9) == pytest.approx(1.5)
    assert value(lambda **named: named["beta"], WEIBULL, 2, 3) == pytest.approx(3)
    assert value(lambda mu, t=6, sigma=1: t * sigma, kb.Model("lognormal"), 2, 3) == pytest.approx(
        18
    )
    assert value(np.divide, WEIBULL, 2, 3) == pytest.approx(2 / 3)
    # A paper may swap the two letters, and its function still gets α first.
    assert value(lambda beta, alpha: beta / alpha, WEIBULL, 2, 3) == pytest.approx(2 / 3)
    assert value(lambda alpha, beta: 1 / alpha, LOTS, 2, 3, 4) == pytest.approx(0.5)
    assert value(lambda alpha, beta: alpha - beta, WEIBULL, 2, 3) == pytest.approx(-1)


def test_a_function_whose_names_mislead_keeps_its_order_and_is_warned_of():
    with pytest.warns(kb.DataWarning, match="its argument scale is beta"):
        assert value(lambda shape, scale: scale, WEIBULL, 2, 3) == pytest.approx(3)
    with pytest.warns(kb.DataWarning, match="its argument shape is beta"):
        assert value(lambda k, shape: shape, WEIBULL, 2, 3) == pytest.approx(3)
    assert value(lambda shape, scale: 1 / shape, WEIBULL, 2, 3) == pytest.approx(0.5)


POOLED = kb.Model("weibull", by="lot", beta="gamma(2,gamma(1,1))").with_groups("AB")


@pytest.mark.parametrize(
    ("model", "label", "message"),
    [
        (WEIBULL, "meen", "Did you mean 'mean'"),
        (WEIBULL, "R(300|400)", r"write R\(700\|400\)"),
        (WEIBULL, "R(t)", "a number for each letter"),
        (WEIBULL, "R", r"written R\(t\)"),
        (WEIBULL, "R(-1)", "must be positive"),
        (WEIBULL, "S(1)", r"written R\(t\)"),
        (WEIBULL, "f(1)", "the density"),
        (WEIBULL, "B100", "between 0 and 1"),
        (WEIBULL, "0.9", "only a number"),
        (WEIBULL, "mean/(1-1)", "divides by 0"),
        (WEIBULL, "mean +", "it ends where"),
        (WEIBULL, 3, "must be a label"),
        (WEIBULL, "eta", "is called scale"),
        (WEIBULL, "gamma", "only under a hierarchical prior"),
        (WEIBULL, "B1,B5", "a list of quantities"),
        (WEIBULL, "B10[*]", "has no groups"),
        (WEIBULL, "B10[A]", "has no groups"),
        (WEIBULL, "P(A<B)", "has no groups"),
        (WEIBULL, "B10[celsius=80]", "has no stress"),
        (WEIBULL, lambda a, b, c: a, "must take the parameters"),
        (kb.Model("kumaraswamy"), "scale", "has no scale.*weibull"),
        (kb.Model("kumaraswamy"), "mrl(1)", "a time inside"),
        (LOTS, "B10", r"as in Q\(0.1\)\[A\]"),
        (LOTS, "beta", r"as in beta\[A\]"),
        (LOTS, "B10[C]", "Unknown group 'C'"),
        (LOTS, "B10[A", "never closed"),
        (LOTS, "B10[A][B]", "twice"),
        (LOTS, "B10[new]", "only where groups pool"),
        (LOTS, "P(A<C)", "Unknown group 'C'"),
        (LOTS, "P(A<A)", "with itself"),
        (LOTS, "P(A<B,3,2)", "s ≤ k"),
        (LOTS, "P(A<B,1.5,2)", "whole number"),
        (LOTS, "P(A<B,2)", r"P\(A<B,s,k\)"),
        (LOTS, lambda alpha, beta: beta, r"beta\[A\]"),
        (CAUSES, "scale", r"as in scale\[A\]"),
        (POOLED, "B10[new]", "Share alpha"),
        (POOLED, "gamma[A]", "takes no brackets"),
        (HEATED, "B10[celcius=80]", "Did you mean 'celsius'"),
        (HEATED, "B10[celsius=-300]", "absolute zero"),
        (HEATED, "B10[80]", r"as in \[celsius=40\]"),
        (HEATED, "beta[celsius=80]", "only at the use level"),
    ],
)
def test_a_bad_quantity_is_explained(model, label, message):
    with pytest.raises(kb.InputError, match=message):
        as_quantity(label, model)
