"""Fits of one sample, their validation, prediction and model checks."""
