"""Predictions from a fit: of future failure times, and of how many units will fail.

Start at `methods`, which has what a `Fit` offers. `times` and `future` predict a failure time, and
`withdrawn` does so for a test's own survivors. `counts` and `forecast` count failures in a `fleet`.
`scenarios` has the sets of parameters that stand for their uncertainty.
"""
