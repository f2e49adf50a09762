"""Censoring plans: how a life test is run, what it records, and how to simulate it.

Start with `base.BasePlan`, the interface, and `schemes`, which leads to the constructor of each
named scheme. Most are one class, `plan.Plan`. Its stopping rule is in `stops`, its simulated
units in `pools`, and its words in `naming`. The others are in `timed` and `inspected` (removals at
fixed times), `ranked` (multiple censoring and records), and `separate` and `joint` (several
groups).
"""
