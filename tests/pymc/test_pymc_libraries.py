"""What the sampler assumes of nutpie, PyMC, PyTensor and ArviZ, and what it does otherwise."""

from types import SimpleNamespace

import numpy as np
import pytest

import kumabayes as kb
from kumabayes._pymc import compat, effort
from kumabayes._pymc.native import assembly
from kumabayes._pymc.native.compiled import NativeDensity
from kumabayes._pymc.sampler import nuts

pm, pytensor, nutpie = map(compat.library, ("pymc", "pytensor", "nutpie"))

SAMPLE, SHORT = kb.datasets.shasta(), {"seed": 1, "draws": 40, "tune": 40, "chains": 2}


def draws(**options):
    return kb.fit(SAMPLE, "kumaraswamy", "mcmc", **SHORT | options).estimator.values["beta"]


def without_a_compiler():
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def test_the_fast_path_is_taken_and_the_public_one_gives_the_same_draws(monkeypatch):
    calls, evaluate = [], NativeDensity.__call__
    monkeypatch.setattr(
        NativeDensity, "__call__", lambda *given: calls.append(1) or evaluate(*given)
    )
    fast = draws(draws=400)
    in_python = len(calls)
    assert in_python < 400  # only the search for the mode, and no step of a chain

    monkeypatch.setattr(nutpie, "__version__", "0.99.0")
    monkeypatch.delattr(nuts, "_called_directly")
    with pytest.warns(RuntimeWarning, match=r"not been tested with nutpie 0\.99\.0.*slower"):
        assert np.array_equal(draws(draws=400), fast)
    assert len(calls) > 2 * in_python + 2 * 440


def test_a_changed_private_class_is_reported(monkeypatch):
    fast = draws()
    monkeypatch.delattr(compat.library("nutpie.compile_pymc"), "CompiledPyMCModel")
    with pytest.warns(RuntimeWarning, match="does not work with this nutpie.*CompiledPyMCModel"):
        assert np.array_equal(draws(), fast)


def test_an_unknown_operation_falls_back_on_pytensor(monkeypatch):
    options = {"draws": 5, "tune": 10}
    fast = draws(**options)
    monkeypatch.setattr(nuts, "_compiled", {})
    monkeypatch.delitem(assembly._FROM_C, "Exp")
    with without_a_compiler(), pytest.warns(RuntimeWarning, match="Exp.*PyTensor compiles"):
        np.testing.assert_allclose(draws(**options), fast, atol=1e-4)


def test_single_precision_in_the_users_settings_changes_nothing(monkeypatch):
    double = draws()
    monkeypatch.setattr(nuts, "_compiled", {})
    with pytensor.config.change_flags(floatX="float32"):
        assert np.array_equal(draws(), double)
        assert pytensor.config.floatX == "float32"


def test_pymcs_sampler_runs_without_a_compiler():
    with without_a_compiler():
        assert np.isfinite(draws(sampler="pymc", draws=4, tune=10, chains=1)).all()


@pytest.mark.parametrize(("chains", "step"), [(3, 3), (1, 3), (1, 12)])
def test_ctrl_c_ends_every_chain_of_pymcs_sampler(monkeypatch, chains, step):
    steps, take = [], pm.NUTS.step

    def interrupted(self, point):
        steps.append(1)
        if len(steps) == step:
            raise KeyboardInterrupt
        return take(self, point)

    monkeypatch.setattr(pm.NUTS, "step", interrupted)
    with without_a_compiler(), pytest.raises(KeyboardInterrupt):
        draws(sampler="pymc", draws=4, tune=10, chains=chains)
    assert len(steps) <= step + 1


def test_an_error_of_nutpie_keeps_its_cause(monkeypatch):
    cause = RuntimeError("could not start a thread")

    def wait():
        raise cause

    monkeypatch.setattr(nutpie, "sample", lambda *_, **__: SimpleNamespace(wait=wait))
    with pytest.raises(kb.NoEstimateError, match=r"nutpie.*could not start a thread") as caught:
        draws()
    assert caught.value.__cause__ is cause


def test_the_limit_counts_nutpies_bytes_and_every_variable():
    lots = kb.Sample(np.linspace(1, 2, 100), columns={"lot": np.arange(100)})
    with pytest.raises(kb.InputError, match="at most 2,000,000 with 100 variables"):
        kb.fit(lots, kb.Model("exponential", by="lot"), "mcmc", draws=10**6)


def test_memory_that_cannot_be_had_is_refused_before_sampling(monkeypatch):
    monkeypatch.setattr(effort, "_VALUE_BYTES", 10**15)
    monkeypatch.delattr(nutpie, "sample")
    with pytest.raises(kb.InputError, match=r"GB of memory.*--draws"):
        draws()


@pytest.mark.parametrize("path", [r"C:\Users\O'Neil, A\Temp\kb", '/tmp/a "b" #c\\'])
def test_pytensor_reads_a_path_back_whole(path):
    flags = f"floatX=float32,compiledir={compat._quoted(path)}"
    assert pytensor.configparser.parse_config_string(flags)["compiledir"] == path


def test_a_column_called_sample_can_be_extracted():
    sample = kb.Sample([1.0, 2.0, 3.0, 4.0], columns={"sample": list("AABB")})
    fit = kb.fit(sample, kb.Model("exponential", by="sample"), "mcmc", **SHORT)
    rate = compat.library("arviz").extract(fit.idata, var_names="rate")
    assert dict(rate.sizes) == {"sample_": 2, "sample": 80}
