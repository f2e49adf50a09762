"""More of the random combinations of `tests/methods/test_sweep.py`."""

import pytest
from sweep import outcome, random_case


@pytest.mark.parametrize("first", range(40, 200, 40))
def test_most_random_combinations_have_an_answer(first):
    refused = {seed: outcome(random_case(seed)) for seed in range(first, first + 40)}
    assert sum(map(bool, refused.values())) <= 40 / 4, {k: v for k, v in refused.items() if v}
