"""Bayesian posteriors: their samplers, the tests of their chains, and predictive checks."""
