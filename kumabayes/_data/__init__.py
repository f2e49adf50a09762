"""Samples, the plans that leave them, and their simulation.

Start with `sample`, which is what a user gives. `table` and `batch` hold samples as the likelihood
needs them. `simulation` runs a plan on a model, and `resampling` draws samples like one that has no
plan.
"""
