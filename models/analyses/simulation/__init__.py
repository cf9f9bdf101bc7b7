"""Simulations: of the equations, or of whole people."""
