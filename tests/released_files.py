"""What the kept files of format 1 were made from, in the terms of the release that made them."""

import numpy as np

import kumabayes as kb


def own_family(name):
    """A user's S = exp(-β x^(2α)), which is not the built-in family of that name."""
    return kb.Family(
        name,
        side="survival",
        log_g=lambda x, alpha, xp: 2 * alpha.value * x.log,
        log_slope=lambda x, alpha, xp: np.log(2) + alpha.log + (2 * alpha.value - 1) * x.log,
    )


def ratio(alpha, beta):
    return alpha / beta


def study(family, **options):
    """Its checkpoints stopped after 2,200 of the 2,400 replications."""
    model = kb.Model(family, alpha=2, beta="gamma(uniform(2,4),decreasing(1,3))")
    return kb.study(
        {"short": kb.plans.type1(4, 0.6), "long": kb.plans.generalized_hybrid("1*6", 0.6, 2)},
        {"pooled": model, "flat": kb.Model(family, alpha=2)},
        truth=model,
        quantities=["beta", "R(0.5)", ratio],
        methods=["mle", "exact", "lindley"],
        intervals=["wald", "equal_tailed"],
        replications=1200,
        seed=7,
        workers=1,
        **options,
    )


# The files that the second release (format 2) left. Their names end in `_2`.

#: A user's family with the name of one that was built in later. It is a Rayleigh.
OWN_NORMAL = {"name": "normal", "survival": "exp(-(x/sigma)^2/2)"}
HOURS = [210, 340, 390, 520, 610, 450, 620, 780, 900, 1150]


def own_normal():
    family = kb.Family.from_formula(**OWN_NORMAL)
    return kb.Sample(HOURS), kb.Model(family.name, sigma="gamma(2,0.004)")


def ovens():
    status = ["failed"] * 9 + ["right"]
    sample = kb.Sample(HOURS, status, columns={"celsius": [120] * 5 + [100] * 5})
    priors = {"shape": "gamma(6,2)", "scale": "lognormal(8,1)", "slope_celsius": "normal(0.4,0.2)"}
    return sample, kb.Model("weibull", stress="arrhenius(celsius,40)", priors=priors)


def pooled_lots():
    sample = kb.Sample(HOURS, columns={"lot": [*"AAABBBCCCC"]})
    return sample, kb.Model("exponential", by="lot", rate="gamma(gamma(2,1),lognormal(7,1))")


#: For each saved analysis: what makes its sample and model, its quantities and its methods.
ANALYSES = {
    "normal": (own_normal, ["sigma", "B10"], ["mle", "exact"]),
    "stress": (ovens, ["slope_celsius", "B10", "B10[celsius=80]"], ["mle", "exact", "mcmc"]),
    "pooled": (pooled_lots, ["rate[A]", "eta", "R(300)[new]"], ["mle", "exact"]),
}


def stress_study(**options):
    """Its checkpoint stopped after the first of the two plans."""
    plans = {
        "even": kb.plans.separate("volts", {2: kb.plans.type2(8, 5), 4: kb.plans.complete(6)}),
        "timed": kb.plans.separate("volts", {2: kb.plans.type1(4, 40), 4: kb.plans.type1(4, 20)}),
    }
    models = {
        "own": kb.Model(OWN_NORMAL, stress="power(volts,1)"),
        "weibull": kb.Model("weibull", shape=2, stress="power(volts,1)"),
    }
    return kb.study(
        plans,
        models,
        truth={"family": OWN_NORMAL, "sigma": 100, "slope_volts": -1.5},
        quantities=["slope_volts", "B10"],
        methods=["mle", "tk"],
        intervals="wald",
        replications=100,
        seed=3,
        workers=1,
        **options,
    )


# The files of format 3. Their names end in `_3`.


def cured_regression():
    plan = kb.plans.separate(
        "sex", dict.fromkeys("fm", kb.plans.progressive_hybrid("uniform", 9, units=40, failures=35))
    )
    structure = {"family": "cure(exponential)", "covariates": "sex"}
    truth = kb.Model(**structure, rate=0.5, cured=0.3, slope_sex_m=0.4)
    return plan.simulate(truth, seed=1).replaced(time_unit="years"), kb.Model(**structure)


def mean_life(sample):
    if sample.time[0] < -7:
        raise ValueError("too cold")
    return {"mu": sample.time.mean()}


def study_of_a_function(**options):
    """Its checkpoint stopped after 25 of the 30 replications."""
    return kb.study(
        kb.plans.complete(5),
        kb.Model("normal", sigma=2),
        truth={"mu": -3},
        methods=["mle", mean_life],
        predict={"size": 1},
        replications=30,
        seed=3,
        workers=1,
        **options,
    )
