"""Fitting several regions that share some of their values."""
