"""Compiled kernels that solve many candidates at once, one to a SIMD lane."""
