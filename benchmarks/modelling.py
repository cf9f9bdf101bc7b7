"""Age groups and joint fits: their cost, the cover of their intervals, and a worker's memory.

python -m benchmarks.modelling [groups] [regions] [cover] [memory]
"""
