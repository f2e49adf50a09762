"""The posterior as the method `mcmc` samples it.

Start with `posterior.build`, which writes the PyMC model, and `nuts.run`, which samples it.
`layout` turns one problem into that model's data: `blocks` holds the variables, and `rows` the
sample, which `sums` adds up. `forms` and `priors` hold the prior densities. `roles`, `pivots` and
`whitening` choose coordinates in which NUTS mixes well, and never change what it converges to.
"""
