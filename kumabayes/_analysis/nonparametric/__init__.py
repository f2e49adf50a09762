"""Estimates that assume no family. Start at `curves`, which has the public functions.

`cells` finds Kaplan-Meier's or Turnbull's estimate, `late` the same under late entry, and
`incidence` the Aalen-Johansen estimate for competing causes.
"""
