"""The PyMC terms and the sampler. Only this package imports PyMC."""
