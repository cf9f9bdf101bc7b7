"""SEIR with a hospital: admissions, occupied beds and deaths."""

from epifit.models.dynamics.catalog.textbook import BETA, GAMMA, REPORTED, SIGMA
from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.parameters import PER_DAY, SHARE

HOSPITAL = Declaration.model_validate(
    {
        "name": "hospital",
        "description": "SEIR in which some of the ill are admitted, take up beds, and then leave or die. It fits any "
        "of admissions, beds, deaths and cases.",
        "compartments": ["S", "E", "I", "beds", "R", "D"],
        "parameters": {
            "beta": BETA,
            "sigma": SIGMA,
            "gamma": GAMMA,
            "admitted": {
                "min": 1e-4,
                "max": 1,
                "unit": SHARE,
                "description": "The share of infections that are admitted.",
            },
            "discharge": {"min": 0.02, "max": 1, "unit": PER_DAY, "description": "One over the stay in hospital."},
            "died": {"min": 0, "max": 1, "unit": SHARE, "description": "The share of the admitted who die."},
            "reported": REPORTED,
        },
        "flows": [
            {"from": "S", "to": "E", "rate": "beta * S * I / N"},
            {"from": "E", "to": "I", "rate": "sigma * E"},
            {"from": "I", "to": "beds", "rate": "admitted * gamma * I", "counts": "admissions"},
            {"from": "I", "to": "R", "rate": "(1 - admitted) * gamma * I"},
            {"from": "beds", "to": "D", "rate": "died * discharge * beds", "counts": "deaths"},
            {"from": "beds", "to": "R", "rate": "(1 - died) * discharge * beds"},
        ],
        "observables": {"new_cases": "reported * sigma * E"},
        "derived": {"length_of_stay": "1 / discharge"},
    }
)
