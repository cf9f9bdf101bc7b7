"""SIR and SEIR."""

from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.parameters import PER_DAY, SHARE

BETA = {
    "min": 0,
    "max": 5,
    "unit": PER_DAY,
    "description": "People infected by one case, while all are susceptible.",
}
SIGMA = {"min": 0.02, "max": 2, "unit": PER_DAY, "description": "One over the latent period."}
GAMMA = {"min": 0.01, "max": 2, "unit": PER_DAY, "description": "One over the infectious period."}

REPORTED = {"min": 1e-4, "max": 1, "unit": SHARE, "description": "The share of infections that are reported as cases."}

SIR = Declaration.model_validate(
    {
        "name": "sir",
        "description": "Susceptible, infectious, removed: one wave in a closed population.",
        "compartments": ["S", "I", "R"],
        "parameters": {"beta": BETA, "gamma": GAMMA},
        "flows": [
            {"from": "S", "to": "I", "rate": "beta * S * I / N", "counts": "cases"},
            {"from": "I", "to": "R", "rate": "gamma * I", "counts": "recovered"},
        ],
    }
)

SEIR = Declaration.model_validate(
    {
        "name": "seir",
        "description": "SIR with a latent stage between infection and illness.",
        "compartments": ["S", "E", "I", "R"],
        "parameters": {"beta": BETA, "sigma": SIGMA, "gamma": GAMMA},
        "flows": [
            {"from": "S", "to": "E", "rate": "beta * S * I / N"},
            {"from": "E", "to": "I", "rate": "sigma * E", "counts": "cases"},
            {"from": "I", "to": "R", "rate": "gamma * I", "counts": "recovered"},
        ],
    }
)
