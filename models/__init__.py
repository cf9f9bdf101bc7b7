"""The mathematics: declarations, solvers, losses, optimizers, uncertainty and forecasts."""
