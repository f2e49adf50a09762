"""The fast path for a family in which one parameter multiplies -log S, or -log F.

Given the other parameters, log L is a simple function of that multiplier (`slices.py`, the place
to start), and a gamma prior lets it be integrated out (`terms.py`).
"""
