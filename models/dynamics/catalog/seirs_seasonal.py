"""SEIR with waning immunity and a season."""

from epifit.models.dynamics.catalog.textbook import BETA, GAMMA, REPORTED, SIGMA
from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.parameters import DAY, DAYS, PER_DAY, SHARE

SEIRS_SEASONAL = Declaration.model_validate(
    {
        "name": "seirs_seasonal",
        "description": "Yearly waves of an infection that stays, such as influenza or RSV: transmission follows the "
        "season, immunity wanes, and some are immune at the start.",
        "compartments": ["S", "E", "I", "R"],
        "parameters": {
            "beta": BETA
            | {"description": "People infected by one case while all are susceptible, as the year's mean."},
            "sigma": SIGMA,
            "gamma": GAMMA,
            "omega": {"min": 1e-4, "max": 0.02, "unit": PER_DAY, "description": "The rate at which immunity is lost."},
            "amplitude": {"min": 0, "max": 1, "unit": SHARE, "description": "How far beta swings about its mean."},
            # Past a year at both ends, so that a peak near the first row's date is not on a bound.
            "peak": {"min": -30, "max": 395, "unit": DAY, "description": "A day on which transmission is highest."},
            "year": {
                "value": 365.25,
                "unit": DAYS,
                "description": "The length of a year: 52.18 where times are weeks.",
            },
            "mu": {"value": 0, "unit": PER_DAY, "description": "The rate of births, and of deaths."},
            "immune": {"min": 0, "max": 0.98, "unit": SHARE, "description": "The share who are immune at the start."},
            "reported": REPORTED,
        },
        "definitions": {"season": "1 + amplitude * cos(2 * pi * (t - peak) / year)"},
        "flows": [
            {"from": "S", "to": "E", "rate": "beta * season * S * I / N"},
            {"from": "E", "to": "I", "rate": "sigma * E"},
            {"from": "I", "to": "R", "rate": "gamma * I"},
            # Each who dies is replaced by a susceptible newborn.
            {"from": "E", "to": "S", "rate": "mu * E"},
            {"from": "I", "to": "S", "rate": "mu * I"},
            {"from": "R", "to": "S", "rate": "(omega + mu) * R"},
        ],
        "initial": {"R": "immune * N"},
        "observables": {"new_cases": "reported * sigma * E"},
        "derived": {
            "R0": "beta * sigma / ((sigma + mu) * (gamma + mu))",
            "critical_coverage": "max(1 - (sigma + mu) * (gamma + mu) / (beta * sigma), 0)",
            "immunity_lasts": "1 / omega",
        },
    }
)
