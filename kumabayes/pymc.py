"""The censored likelihood, for use in your own PyMC model. Importing this loads PyMC."""

from kumabayes._pymc.life_test import LifeTest

__all__ = ["LifeTest"]
