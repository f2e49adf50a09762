"""The PyTensor namespace and its machine code, against NumPy's jets and PyTensor's evaluation."""

import itertools

import numpy as np
import pytest

from kumabayes._numerics import jets, namespace
from kumabayes._pymc import compat
from kumabayes._pymc.namespace import xp
from kumabayes._pymc.native.compiled import MachineCode, NativeDensity

pm, pytensor = compat.library("pymc"), compat.library("pytensor")
pt = pytensor.tensor

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")

X = np.array([-1e5, -800, -41, -40, -39, -7.1, -6.9, -1, -1e-9, 0, 2, 3.68, 3.7, 6.5, 6.6, 300])
SHAPES = np.log([1e-3, 0.4, 1, 7, 2000])
POLES_APART = (-7.3, -1.6, -0.2, 1e-9, 0.3, 1, 2.5, 13, 120)
GRIDS = {
    "log": [X[X > 0]],
    "log1p": [X[X > -1]],
    "log1mexp": [X[X < 0]],
    "log_sin": [X[X < 1]],
    "log_growth": [[*X, -0.011, 0.009]],
    "log_excess": [[*X, -4.01, -3.99]],
    "log_add": [X, [*X, -np.inf]],
    "log_gap": [X[X > -1], [*X[X < -1e-3], -np.inf]],
    "normal_hazards": [X[X > -1e3]],
    "normal_inverse": [X[X > -1e3]],
    "if_negative": [[-1, 0, 2], X, [3.0]],
    **dict.fromkeys(("lgamma", "digamma", "trigamma", "gamma_function"), ([*POLES_APART],)),
    "gamma_hazards": [SHAPES, [*X, 7.5, 7.6, 8.3]],
    "beta_hazards": [SHAPES, SHAPES, [*X[X > -1e3], 25, 700]],
}
#: The incomplete functions' slopes in their shapes are differences, in both namespaces.
DIFFERENCED = ("gamma_hazards", "beta_hazards")


def flat_model(data, potential):
    """A model whose potential and deterministic vector are `potential(point, data)`."""
    with pm.Model() as model:
        shared = {name: pm.Data(name, values) for name, values in data.items()}
        point = pm.Flat("point.values", shape=shared["point.zero"].shape)
        total, vector = potential(point, shared)
        pm.Potential("total", total)
        pm.Deterministic("vector", vector)
    return model


def by_pytensor(model, point):
    (variable,), (total,) = model.free_RVs, model.potentials
    outputs = [total, pt.grad(total, variable), *model.deterministics]
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):
        return pytensor.function([variable], outputs, mode="FAST_COMPILE")(point)


def test_the_twin_namespace_has_the_same_names():
    assert vars(xp).keys() == vars(namespace.xp).keys()


@pytest.mark.parametrize("name", vars(namespace.xp))
def test_the_twin_namespace_has_the_same_values_and_slopes(name):
    grid = np.array(list(itertools.product(*GRIDS.get(name, [X])))).T
    places = np.arange(grid.size).reshape(grid.shape)
    data = {"point.zero": np.zeros(grid.size)} | {f"row.{i}": row for i, row in enumerate(places)}
    with np.errstate(all="ignore"):
        wanted = getattr(namespace.xp, name)(*jets.variables(grid, 1))
    for part, expected in enumerate(wanted if isinstance(wanted, tuple) else [wanted]):

        def potential(point, shared, part=part):
            found = getattr(xp, name)(*(point[shared[f"row.{i}"]] for i in range(len(grid))))
            found = found[part] if isinstance(found, tuple) else found
            return found.sum(), found

        model = flat_model(data, potential)
        density = NativeDensity(MachineCode(model), data)
        results = [(density.expanded(grid), density(grid)[1])]
        if name not in DIFFERENCED:  # `tests/slow` has these by PyTensor's own compilers
            results.append(by_pytensor(model, grid.ravel())[:0:-1])
        slopes = [jets.derivative(expected, jets.axis(i)) + 0 * grid[0] for i in range(len(grid))]
        for values, gradient in results:
            if name in DIFFERENCED:
                np.testing.assert_allclose(values, expected.value, rtol=1e-10, atol=1e-10)
                # Where H is huge, the jets' log h takes its slope from a sum that cancels.
                sound = np.tile((grid[-1] < 300) | (part == 0), len(grid))
                errors = np.abs(gradient - np.ravel(slopes)) / (0.1 + np.abs(gradient))
                assert np.isfinite(gradient).all()
                assert errors[sound].max() < 1e-5
            else:
                np.testing.assert_allclose(values, expected.value, rtol=1e-12, atol=2e-15)
                np.testing.assert_allclose(gradient, np.ravel(slopes), rtol=1e-11, atol=2e-15)


def staged(point, data):
    """Sums by group, whose results are read by row again: several loops, one after another."""
    group, common = data["row.group"], point[data["place"]]
    terms = xp.flip(point[group] * data["row.time"]) + pt.gammaln(2 + common**2) ** data["row.time"]
    totals = pt.inc_subtensor((data["point.zero"] + 1)[group], xp.log1pexp(terms))
    scale = pt.sqrt(totals.sum())
    return (pt.log(totals) * point).sum() + (totals[group] * terms / scale).sum(), totals / scale


def staged_data(groups, rows):
    rng = np.random.default_rng(rows)
    by_row = {"row.group": rng.integers(groups, size=rows), "row.time": rng.uniform(0.5, 2, rows)}
    return {"point.zero": np.zeros(groups), "place": np.array(groups - 1), **by_row}


@pytest.fixture(scope="module")
def code():
    return MachineCode(flat_model(staged_data(3, 5), staged))


@pytest.mark.parametrize(("groups", "rows"), [(3, 5), (1, 1), (40, 1000), (2, 0)])
def test_one_compile_serves_data_of_any_length(code, groups, rows):
    data, point = staged_data(groups, rows), np.linspace(-1, 1.5, groups)
    density = NativeDensity(code, data)
    expected = by_pytensor(flat_model(data, staged), point)
    for found, wanted in zip([*density(point), density.expanded(point)], expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-12)


def test_optimised_code_gives_the_same_bits():
    data, point = staged_data(40, 1000), np.linspace(-1, 1.5, 40)
    code = MachineCode(flat_model(data, staged))
    quick, optimised = NativeDensity(code, data), NativeDensity(code, data, evaluations=10**6)
    assert quick.machine.density != optimised.machine.density
    assert np.array_equal(np.hstack(quick(point)), np.hstack(optimised(point)))


def test_a_density_that_is_not_finite_is_minus_infinity(code):
    assert NativeDensity(code, staged_data(3, 5))([0, np.nan, 1])[0] == -np.inf


def test_vectors_of_one_dimension_must_be_equally_long(code):
    with pytest.raises(ValueError, match="differ in length"):
        NativeDensity(code, staged_data(3, 5) | {"row.time": np.ones(4)})


def test_an_operation_with_no_translation_is_named():
    model = flat_model(staged_data(3, 5), lambda point, data: (pt.arcsinh(point).sum(), point))
    with pytest.raises(NotImplementedError, match="ArcSinh"):
        MachineCode(model)
