"""Covariates and stresses: from a user's formula to the columns of a design matrix.

Start with `design.py`, which holds the matrix. `notation.py` reads a formula such as
`age*sex + log(volts)`, and `coding.py` turns its terms into columns once the data have shown the
factors' levels. The laws of accelerated tests are in `_model/stress.py`.
"""
