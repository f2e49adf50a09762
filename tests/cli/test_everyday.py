"""An engineer's ten jobs, each as one command, against SciPy or a closed form."""

import datetime
import math
import re
from pathlib import Path

import numpy as np
import pytest
from commands import estimates
from scipy import integrate, optimize, stats

TIMES = np.array([230.0, 334, 423, 990, 1009, 1510, 400, 800, 1200, 1600])
FAILED = np.arange(10) < 6
COUNTS = np.array([1] * 6 + [8, 6, 5, 3])
ENTRIES = np.array([0, 100, 0, 500, 200, 900, 0, 300, 300, 1000])
WEIBULL = "analyze fleet.csv --family weibull"


@pytest.fixture(autouse=True)
def fleet(run):
    write("fleet.csv", time=TIMES, status=np.where(FAILED, "failed", "right"), count=COUNTS)


def write(name, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    Path(name).write_text("\n".join(",".join(map(str, row)) for row in rows))


def loglik(shape, scale, entries=0):
    life = stats.weibull_min(np.expand_dims(shape, -1), scale=np.expand_dims(scale, -1))
    terms = np.where(FAILED, life.logpdf(TIMES), life.logsf(TIMES)) - life.logsf(entries)
    return terms @ COUNTS


def mle(entries=0):
    found = optimize.minimize(
        lambda x: -loglik(*np.exp(x), entries),
        [0.5, 7.5],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-13},
    )
    return np.exp(found.x)


def scale_of(shape, b10):
    return b10 / (-math.log(0.9)) ** (1 / shape)


def posterior(shape_prior, b10_prior):
    """The shape, the scale and the weight at each node of a dense grid."""
    shape, b10 = np.meshgrid(np.geomspace(0.3, 9, 150), np.geomspace(20, 4000, 150))
    prior = shape_prior.pdf(shape) * shape * b10_prior.pdf(b10) * b10
    weights = np.exp(loglik(shape, scale_of(shape, b10))) * prior
    return shape, scale_of(shape, b10), weights / weights.sum()


def test_fit_a_weibull(run):
    shape, scale = mle()
    life = stats.weibull_min(shape, scale=scale)
    expected = {"shape": shape, "scale": scale, "B10": life.ppf(0.1), "mean": life.mean()}
    found = estimates(run(f"{WEIBULL} --method mle --json"))
    assert found == pytest.approx(expected | {"alpha": shape, "beta": scale**-shape}, rel=1e-6)
    leading = re.findall(r"(?m)^  (\w+) +\S+ +\S+ to \S+$", run(f"{WEIBULL} --method mle"))
    assert leading[:4] == list(expected)


def test_state_a_lower_bound(run):
    def profile(b10):
        return optimize.minimize_scalar(lambda k: -loglik(k, scale_of(k, b10)), bounds=(0.2, 9)).fun

    floor = stats.norm.ppf(0.9) ** 2 / 2 - loglik(*mle())
    bound = optimize.brentq(lambda b10: profile(b10) - floor, 50, 450)
    line = f"{WEIBULL} --method mle --quantity B10 --side lower --prob 0.9 --interval profile"
    assert f"B10 is at least {bound:.5g} with 90% confidence." in run(line)
    (interval,) = run(f"{line} --json")["intervals"]
    assert (interval["lower"], interval["upper"]) == (pytest.approx(bound), None)


def test_ask_about_a_unit_in_service(run):
    shape, scale = mle()
    life = stats.weibull_min(shape, scale=scale)
    expected = {
        "R(1300|1000)": life.sf(1300) / life.sf(1000),
        "mrl(1000)": integrate.quad(life.sf, 1000, 1e5)[0] / life.sf(1000),
        "F(500)": life.cdf(500),
        "Q(0.75) - Q(0.25)": life.ppf(0.75) - life.ppf(0.25),
    }
    asked = " ".join(f"--quantity '{label}'" for label in expected)
    assert estimates(run(f"{WEIBULL} --method mle {asked} --json")) == pytest.approx(expected)
    heavy = "analyze fleet.csv --family loglogistic --shape 0.9 --method mle --quantity mean --json"
    (row,) = run(heavy)["estimates"]
    assert (row["value"], "infinite" in row["note"]) == (None, True)


def test_use_what_is_known(run):
    shape, scale, weights = posterior(stats.lognorm(0.3, 0, math.exp(0.7)), stats.gamma(6, 0, 80))
    priors = "--shape lognormal(0.7,0.3) --prior B10=gamma(6,0.0125)"
    found = run(f"{WEIBULL} {priors} --method exact --quantity shape --quantity R(900) --json")
    means = [(weights * value).sum() for value in (shape, np.exp(-((900 / scale) ** shape)))]
    assert list(estimates(found, "exact").values()) == pytest.approx(means)


def test_fix_the_shape(run):
    found = run(f"{WEIBULL} --shape 2.5 --method mle --json")
    assert estimates(found)["scale"] == pytest.approx((TIMES**2.5 @ COUNTS / 6) ** 0.4)
    assert found["remarks"] == []
    assert run(f"{WEIBULL} --beta 2.5 --method mle").count("--shape 2.5") == 1
    assert "--shape 2.5" in run(f"{WEIBULL} --beta 2.5 --method mle --json")["remarks"][0]


def test_conclude_from_no_failures(run):
    write("none.csv", time=TIMES, status=["right"] * 10, count=COUNTS)
    refusal = run("analyze none.csv --family weibull --method mle --method exact")
    command = re.search(r"kumabayes (analyze .*? lower)", refusal)[1]
    (interval,) = run(f"{command} --prob 0.9 --method exact --json")["intervals"]
    assert interval["lower"] == pytest.approx((TIMES**2 @ COUNTS / -math.log(0.1)) ** 0.5)


def test_fit_a_fleet_that_was_not_watched_from_new(run):
    write("late.csv", time=TIMES, failed=FAILED * 1, count=COUNTS, seen=ENTRIES)
    found = estimates(run("analyze late.csv --family weibull --entry seen --method mle --json"))
    assert [found["shape"], found["scale"]] == pytest.approx(mle(ENTRIES))


def test_start_from_dates(run):
    today = datetime.date(2026, 6, 30)
    ends = [today - datetime.timedelta(17 * row) if row < 6 else "" for row in range(10)]
    starts = [(end or today) - datetime.timedelta(t) for end, t in zip(ends, TIMES, strict=True)]
    write("dates.csv", Installed=starts, Failed=ends, count=COUNTS)
    dates = f"--start Installed --end Failed --as-of {today}"
    found = estimates(run(f"analyze dates.csv --family weibull {dates} --method mle --json"))
    assert [found["shape"], found["scale"]] == pytest.approx(mle())


def test_forecast_the_returns(run):
    shape, scale, weights = posterior(stats.lognorm(0.3, 0, math.exp(0.7)), stats.gamma(6, 0, 80))
    life = stats.weibull_min(shape.reshape(-1, 1), scale=scale.reshape(-1, 1))
    chances = -np.expm1(life.logsf(TIMES[6:] + 300) - life.logsf(TIMES[6:]))
    # The number is a mixture of sums of binomials: invert its generating function.
    roots = np.exp(2j * np.pi * np.arange(23) / 23)[:, None, None]
    generating = ((1 - chances + chances * roots) ** COUNTS[6:]).prod(axis=2) @ weights.ravel()
    pmf = np.fft.fft(generating).real / 23
    line = "predict fleet.csv --family weibull --shape lognormal(0.7,0.3) --within 300 --seed 1"
    (count,) = run(f"{line} --prior B10=gamma(6,0.0125) --json")["counts"]
    assert count["mean"] == pytest.approx(pmf @ np.arange(23))
    assert [count["lower"], count["upper"]] == np.searchsorted(
        pmf.cumsum(), [0.025, 0.975]
    ).tolist()
    assert re.search(r"Of 22 survivors, expect \S+ to fail in their next 300: from", run(line))


def test_choose_a_distribution(run):
    rows = np.repeat(np.arange(10), COUNTS)
    data = stats.CensoredData.right_censored(TIMES[rows], ~FAILED[rows])
    line = "compare fleet.csv --family weibull --family lognormal --quantity B10 --no-loo"
    found = {row["model"]: row["quantities"]["B10"] for row in run(f"{line} --json")["models"]}
    for name, law in (("weibull", stats.weibull_min), ("lognormal", stats.lognorm)):
        assert found[name]["value"] == pytest.approx(law.ppf(0.1, *law.fit(data, floc=0)), rel=1e-4)
    assert re.search(r"cannot tell weibull and lognormal apart.* B10.* by lognormal", run(line))
