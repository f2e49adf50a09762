"""The axes of an analysis: families, plans, samples, priors, losses and quantities."""
