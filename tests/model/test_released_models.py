"""What programs written for a model of α and β alone still count on."""

import copy
import dataclasses
import pprint

import numpy as np
import pytest
from support import burr12

import kumabayes as kb


def test_a_model_is_a_dataclass_of_its_four_arguments():
    model = kb.Model("kumaraswamy", 3, "gamma(2,1)", (0, 100))
    assert dataclasses.replace(model, beta=2) == kb.Model("kumaraswamy", 3, 2, (0, 100))
    assert dataclasses.replace(model, family="lomax", bounds=None) == kb.Model(
        "lomax", 3, "gamma(2,1)"
    )
    for either in (model, kb.Model):
        names = [field.name for field in dataclasses.fields(either)]
        assert names == ["family", "alpha", "beta", "bounds"] == list(either.__match_args__)
    assert dataclasses.asdict(model)["beta"] == {"shape": 2, "rate": 1}
    assert pprint.pformat(model, width=10) == repr(model)
    assert copy.deepcopy(model) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.beta = 2


@pytest.mark.parametrize(
    ("family", "settings", "change"),
    [
        ("weibull", {"shape": 2, "B10": "gamma(6,1)"}, {"shape": 3}),
        ("weibull", {"by": "lot", "shared": "alpha", "beta": {"A": 2}}, {"alpha": "gamma(2,1)"}),
        ("lognormal", {"stress": "power(volts,100)", "slope_volts": "normal(0,1)"}, {"sigma": 1}),
        ({"name": "own", "survival": "exp(-lambda*x^k)"}, {"lambda": 2}, {"k": 3}),
    ],
)
def test_replacing_keeps_the_rest_of_any_model(family, settings, change):
    model = kb.Model(family, **settings)
    assert dataclasses.replace(model, **change) == kb.Model(family, **settings | change)
    with pytest.raises(AttributeError, match="nothing"):
        _ = model.nothing


# That such names draw a warning is tested with the quantities.
@pytest.mark.filterwarnings("ignore:The function lambda gets:kumabayes.DataWarning")
@pytest.mark.parametrize("family", ["weibull", "gumbel2", "lomax", burr12])
def test_a_function_gets_alpha_and_beta_by_position_whatever_it_calls_them(family):
    fit = kb.fit(kb.Sample([0.1, 0.3, 1, 4, 30]), family() if callable(family) else family, "mle")
    ratio = pytest.approx(fit.estimate("alpha") / fit.estimate("beta"))
    assert fit.estimate(lambda shape, scale: shape / scale) == ratio
    assert fit.estimate(lambda scale, shape: scale / shape) == ratio
    assert fit.estimate(lambda shape, scale=1: shape / scale) == ratio


def test_a_function_is_called_only_with_values_of_its_parameters():
    seen = []

    def chosen(alpha, beta):
        seen.extend([alpha, beta])
        return np.where(alpha > 1, beta, 1.0)

    fit = kb.fit(kb.datasets.shasta(), "kumaraswamy", "mle")
    assert fit.estimate(chosen) == pytest.approx(fit.estimate("beta"))
    assert all(np.asarray(value).dtype == float for value in seen)
