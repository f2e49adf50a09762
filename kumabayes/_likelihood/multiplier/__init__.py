"""The fast path for a family in which one parameter multiplies -log S, or -log F.

Given the other parameters, log L is a simple function of that multiplier (`../slices.py`). A gamma
prior then lets it be integrated out, which takes one dimension from every integral and search.
Start with `terms.py`.
"""
