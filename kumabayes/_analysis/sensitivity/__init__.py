"""How much the priors matter. Start with `priors.prior_sensitivity`.

`changes` lists the other priors to try, `reweighting` finds a posterior under those that `exact`
cannot take, and `conflict` looks for a prior that disagrees with the data.
"""
