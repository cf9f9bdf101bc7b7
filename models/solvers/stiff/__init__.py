"""The solver for stiff problems and wide bounds."""
