"""The likelihood and the posterior of a batch of samples, and their maxima.

Start with `problem.py`, which is what the methods see. Beneath it:

- `likelihood.py` sums log L over the units, and `multiplier/` is its fast path.
- `posterior.py` adds the priors, on the axes that `coordinates.py` and `limits.py` choose.
- `search.py` finds the highest maximum, and `peak.py` gives it in the model's own terms.
- `existence.py` says why there is no MLE, and `propriety.py` whether a posterior is proper.
- `partition.py` splits a question about several groups into independent ones.
"""
