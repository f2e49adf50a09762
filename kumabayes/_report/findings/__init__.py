"""What an analysis found, in sentences for a reader with no statistics.

Each function takes the `Evidence` of an analysis and yields `Finding`s. `estimates` is about the
data and the answer, `family` about the fit, `groups` about groups and stresses, and `methods` about
the sampler, the approximations and the priors. `extrapolation` needs only the answer.
None of them draws, so the command line can print them.
"""
