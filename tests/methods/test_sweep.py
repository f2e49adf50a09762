"""Random combinations of every part of a model: no traceback, and an answer for most."""

from sweep import outcome, random_case

CASES = 40


def test_most_random_combinations_have_an_answer():
    refused = {seed: outcome(random_case(seed)) for seed in range(CASES)}
    # Some methods do not apply to some models, and some small samples have no maximum.
    assert sum(map(bool, refused.values())) <= CASES / 5, {k: v for k, v in refused.items() if v}
