"""Estimates from posterior draws.

Start with `sampled`, the method `mcmc`. `draws` turns any draws into estimates with their Monte
Carlo errors, and `ebayes` is the sampled counterpart of E-Bayes.
"""
