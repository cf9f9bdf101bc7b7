"""Whole people and chance: a compartment model as a Markov chain, run for many particles at once."""
