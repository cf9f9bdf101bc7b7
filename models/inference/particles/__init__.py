"""Inference on a particle filter's likelihood, which is known only with an error."""
