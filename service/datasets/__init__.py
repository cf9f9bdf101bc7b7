"""Stored data: datasets, the collections of the data farm, and their way into requests."""
