"""What the wrappers and `freeze` add to the conformance suite: labels, names, edges and saving."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats
from support import burr12

import kumabayes as kb
from kumabayes._model.families.catalogue import REGISTRY, as_family, built_in_family, on_whole_line
from kumabayes._numerics.namespace import xp


@pytest.mark.parametrize(
    ("label", "name", "parameters", "ends"),
    [
        ("weibull3", "weibull3", "shape scale threshold", {"threshold": "low"}),
        (
            " Cure( Shifted (gumbel2) ) ",
            "cure(shifted(gumbel2))",
            "shape scale threshold cured",
            {"threshold": "low"},
        ),
        ("zero-inflated(lomax)", "zero_inflated(lomax)", "alpha beta zeros", {}),
        ("bounded(beta)", "bounded(beta)", "a b lower upper", {"lower": "low", "upper": "high"}),
        ("cure(pareto)", "cure(pareto)", "shape scale cured", {"scale": "low"}),
        ("shifted(pareto)", "shifted(pareto)", "shape scale threshold", {}),
        (
            "mixture(mixture(exponential, rayleigh), exponential)",
            "mixture(mixture(exponential,rayleigh),exponential)",
            *("rate_1_1 scale_2_1 weight_1_1 rate_2 weight_1", {}),
        ),
    ],
)
def test_a_label_gives_its_parameters(label, name, parameters, ends):
    family = as_family(label)
    assert (family.name, " ".join(family.parameters), family.end_parameters) == (
        name,
        parameters,
        ends,
    )
    assert family.settings == name


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("cure", r"write, say, cure\(weibull\)"),
        ("cure()", "takes one family, got 0"),
        ("cure(weibull,gamma)", "takes one family, got 2"),
        ("mixture(weibull)", "from 2 to 4 families, got 1"),
        (f"mixture({','.join(['gamma'] * 5)})", "got 5"),
        ("cure(weibul)", "Did you mean 'weibull'"),
        ("cured(weibull)", "Did you mean 'cure'"),
        ("cure(weibull", "never closed"),
        ("cure(weibull)x", "nothing may follow"),
        ("cure(" * 9 + "weibull" + ")" * 9, "inside one another"),
        ("cure(cure(weibull))", "use cure once"),
        ("shifted(normal)", "could not be estimated"),
        ("bounded(weibull)", r"needs a family on \(0, 1\)"),
        ("zero_inflated(normal)", "no such start"),
        ("zero_inflated(weibull3)", "no such start"),
        ("shifted(zero_inflated(weibull))", "fixed time"),
        ("mixture(normal,zero_inflated(weibull))", "start at the same time"),
    ],
)
def test_a_wrong_label_is_explained(label, message):
    with pytest.raises(kb.InputError, match=message):
        as_family(label)


def test_a_users_names_win():
    mine = kb.Family.from_formula("normal", cumulative_hazard="threshold*x")
    family = as_family("shifted(normal)")
    assert (as_family("normal"), family.parts[0].family) == (mine, mine)
    assert family.parameters == ("threshold", "shifted_threshold")
    assert family.sf(3, 2, 1) == pytest.approx(np.exp(-4))
    assert built_in_family("cure(normal)").parameters == ("mu", "sigma", "cured")
    assert kb.Family.from_formula("cure", cumulative_hazard="a*x") == as_family("cure")
    assert as_family("cure(cure)").parameters == ("a", "cured")


def test_a_formula_may_be_named_inside_its_wrappers():
    formula = {"cumulative_hazard": "a*x"}
    family = as_family({"name": "cure(mixture(mine, rayleigh))", **formula})
    assert family.parameters == ("a_1", "scale_2", "weight_1", "cured")
    assert as_family(family.settings) == family
    assert as_family({"name": "cure(normal)", **formula}).parameters == ("a", "cured")
    with pytest.raises(kb.InputError, match="exactly one name"):
        as_family({"name": "mixture(one,two)", **formula})


def test_settings_and_pickles_keep_each_part_whatever_is_registered_later():
    kb.Family.from_formula("mine", survival="(k/x)^a", support=("k", "inf"))
    burr12()
    family = as_family("cure(mixture(mine,gamma,burr12))")
    settings, sent = json.loads(json.dumps(family.settings)), pickle.dumps(family)
    for name in ("mine", "gamma"):
        kb.Family.from_formula(name, cumulative_hazard="a*x")
    numbers = (1, 2, 3, 4, 5, 6, 0.2, 0.3, 0.4)
    for copy in (as_family(settings), pickle.loads(sent)):
        assert (copy, copy.sf(1.2, *numbers)) == (family, family.sf(1.2, *numbers))
    del REGISTRY["burr12"]
    assert pickle.loads(sent) == family
    with pytest.raises(kb.InputError, match="'burr12', which is not registered"):
        as_family(settings)


@pytest.mark.parametrize(
    ("label", "numbers", "x", "density"),
    [
        ("shifted(exponential)", (2, -3), -3, 2),
        ("shifted(gamma)", (1, 2, 7), 7, 2),
        ("cure(weibull3)", (1, 4, 7, 0.6), 7, 0.1),
        ("weibull3", (2, 4, 7), 7, 0),
        ("weibull3", (0.5, 4, 7), 7, np.inf),
        ("pareto", (3, 4.0271), 4.0271, 3 / 4.0271),
        ("bounded(kumaraswamy)", (1, 3, -1, 1), -1, 1.5),
        ("bounded(kumaraswamy)", (3, 1, -1, 1), 1, 1.5),
        ("generalized_pareto", (2, -0.5), 4, 0),
        ("gev", (0, 1, -1), 1, 1),
        ("gev", (0, 1, 0.5), -2, 0),
    ],
)
def test_the_density_exactly_at_an_end(label, numbers, x, density):
    family = as_family(label)
    assert family.pdf(x, *numbers) == pytest.approx(density, rel=1e-9, abs=0)
    with np.errstate(all="ignore"):
        core = family.log_pdf_at(family.support.coordinate(x), family.values_of(*numbers))
        assert np.exp(core) == pytest.approx(density, rel=1e-9, abs=0)


def test_the_atom_and_the_share_that_never_fails():
    life = as_family("cure(zero_inflated(kumaraswamy))").within((0, 50)).freeze(1, 1, 0.2, 0.5)
    assert life.cdf([-1, 0, 25, 50, 99]) == pytest.approx([0, 0.1, 0.3, 0.5, 0.5])
    assert life.pdf([0, 25, 99]) == pytest.approx([0.1, 0.4 / 50, 0])
    assert life.ppf([0.05, 0.1, 0.3, 0.5, 0.7]) == pytest.approx([0, 0, 25, np.inf, np.inf])
    assert life.stats() == (np.inf, np.inf)
    lives = life.rvs(4000, random_state=1)
    for share, found in ((0.1, lives == 0), (0.5, lives == np.inf)):
        assert stats.binomtest(found.sum(), 4000, share).pvalue > 1e-4


def test_a_mixtures_quantile_crosses_a_gap_and_reaches_its_cured_share():
    family = as_family("mixture(bounded(beta),cure(shifted(exponential)))")
    life = family.freeze(1, 1, -5, -4, 1, 1e6, 0.5, 0.4)
    wanted = [-4.5, 1e6 + np.log(1.5), np.inf]
    assert life.ppf([0.2, 0.5, 0.8]) == pytest.approx(wanted, rel=1e-12)


@np.errstate(all="ignore")
@pytest.mark.parametrize(
    ("label", "numbers", "rule"),
    [
        (
            "mixture(exponential,exponential,exponential)",
            (1, 2, 3, 0.6, 0.5),
            r"weight_1 \+ weight_2 < 1",
        ),
        ("cure(bounded(beta))", (2, 2, 1, 0.2, 0.5), "lower < upper"),
    ],
)
def test_parameters_that_make_no_distribution(label, numbers, rule):
    family = as_family(label)
    with pytest.raises(kb.InputError, match=rule):
        family.sf(0.5, *numbers)
    values = {n: family.domains[n].free(v) for n, v in zip(family.parameters, numbers, strict=True)}
    assert not family.admissible(values)
    assert np.all(family.log_pdf_at(np.array([-1, 0.5, 2]), values) < -1e299)


def test_like_parts_are_numbered_by_their_medians():
    family = as_family("cure(mixture(exponential,lognormal,exponential))")
    values = family.values_of([1, 9], 0, 1, 5, 0.2, 0.3, 0.1)
    ordered = family.ordered(values)
    natural = family.frozen_at(ordered).kwds
    assert np.transpose(
        [natural[name] for name in ("rate_1", "rate_3", "weight_1", "weight_2")]
    ) == pytest.approx(np.array([[5, 1, 0.5, 0.3], [9, 5, 0.2, 0.3]]))
    assert family.log_pdf_at(0.3, ordered) == pytest.approx(family.log_pdf_at(0.3, values))
    last = family.derived["weight_3"]
    assert last.domain.value(last.free(ordered, xp)) == pytest.approx([0.2, 0.5])


def test_a_family_on_the_whole_line_is_the_same_distribution():
    plain = kb.families.weibull
    family = pickle.loads(pickle.dumps(on_whole_line(plain).with_parameters(["shape", "B10"])))
    x, given = np.array([-1, 0, 0.5, 4]), {"shape": 2, "B10": 0.7}
    assert family.support.whole_line
    assert family.pdf(x, **given) == pytest.approx(plain.pdf(x, **given))
    assert family.quantile_at(0.1, family.values_of(**given)) == pytest.approx(0.7)


def test_a_frozen_family_behaves_as_scipys():
    ours = kb.families.weibull3.freeze([2, 3], scale=5, threshold=-1)
    theirs = stats.weibull_min([2, 3], -1, 5)
    for name, arguments in {
        **dict.fromkeys(["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"], ([[0.5], [7]],)),
        **dict.fromkeys(["ppf", "isf", "interval"], ([[1e-40], [0.9]],)),
        **dict.fromkeys(["mean", "median", "var", "std", "support"], ()),
        "stats": ("mvsk",),
        "moment": (3,),
    }.items():
        found, wanted = (np.array(getattr(each, name)(*arguments)) for each in (ours, theirs))
        # SciPy does not broadcast its support over a shape parameter.
        assert np.allclose(found.T, wanted.T, rtol=1e-9, atol=0), name
    lives = ours.rvs((2000, 2), random_state=np.random.default_rng(1))
    assert stats.kstest(theirs.cdf(lives).ravel(), "uniform").pvalue > 1e-4
    assert (ours.rvs(random_state=2) == ours.rvs(random_state=2)).all()
    with pytest.raises(kb.InputError, match="size=3"):
        ours.rvs(3)


@pytest.mark.parametrize(("shape", "mean"), [(3, 0.5), (1.1, 10), (1, np.inf), (0.5, np.inf)])
def test_an_integrated_mean_is_right_or_infinite(shape, mean):
    family = as_family({"name": "f", "survival": "(1 + x)^-a"})
    assert family.freeze(shape).mean() == pytest.approx(mean, rel=1e-8)
