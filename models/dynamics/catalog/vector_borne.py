"""An infection that passes between people and mosquitoes: SEIR in people, and SEI in mosquitoes."""

from epifit.models.dynamics.catalog.textbook import REPORTED
from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.parameters import FACTOR, PER_DAY, SHARE


def _fixed(value: float, unit: str, description: str) -> dict[str, object]:
    return {"value": value, "unit": unit, "description": description}


VECTOR_BORNE = Declaration.model_validate(
    {
        "name": "vector_borne",
        "description": "Dengue, Zika or chikungunya. Cases cannot tell bites from mosquitoes, so only the biting rate "
        "is fitted; the fixed values are round assumptions, to be replaced by local ones. R0 and Rt are of one "
        "bite's generation, and `R0_human` is from person to person.",
        "compartments": ["S", "E", "I", "R", "Sv", "Ev", "Iv"],
        "parameters": {
            "beta": {"min": 0, "max": 3, "unit": PER_DAY, "description": "Bites by one mosquito."},
            "sigma": _fixed(0.17, PER_DAY, "One over the latent period in people."),
            "gamma": _fixed(0.2, PER_DAY, "One over the infectious period in people."),
            "sigma_v": _fixed(0.1, PER_DAY, "One over the latent period in mosquitoes."),
            "mu_v": _fixed(0.1, PER_DAY, "One over a mosquito's life."),
            "mosquitoes": _fixed(2, FACTOR, "Mosquitoes for each person."),
            "to_human": _fixed(0.5, SHARE, "The chance that an infectious mosquito's bite infects."),
            "to_vector": _fixed(0.5, SHARE, "The chance that biting an infectious person infects a mosquito."),
            "immune": _fixed(0, SHARE, "The share of people who are immune at the start."),
            "reported": REPORTED,
        },
        "flows": [
            {"from": "S", "to": "E", "rate": "beta * to_human * S * Iv / N"},
            {"from": "E", "to": "I", "rate": "sigma * E"},
            {"from": "I", "to": "R", "rate": "gamma * I"},
            {"from": "Sv", "to": "Ev", "rate": "exposure * Sv"},
            {"from": "Ev", "to": "Iv", "rate": "sigma_v * Ev"},
            # Each that dies is replaced by a susceptible one.
            {"from": "Ev", "to": "Sv", "rate": "mu_v * Ev"},
            {"from": "Iv", "to": "Sv", "rate": "mu_v * Iv"},
        ],
        "definitions": {"exposure": "beta * to_vector * I / N"},
        # Mosquitoes start in balance with the people who are infectious then.
        "initial": {
            "S": "N - E - I - R",
            "R": "immune * N",
            "Sv": "mosquitoes * N - Ev - Iv",
            "Ev": "mosquitoes * N * exposure / (exposure + mu_v) * mu_v / (mu_v + sigma_v)",
            "Iv": "Ev * sigma_v / mu_v",
        },
        "observables": {"new_cases": "reported * sigma * E"},
        "derived": {"R0_human": "R0^2", "critical_coverage": "max(1 - 1 / R0^2, 0)"},
    }
)
