"""The job store: Redis holds the truth, and every change of state is one Lua script."""
