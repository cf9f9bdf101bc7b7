"""What each forecast hub's tasks.json asks of a submission."""

from typing import Literal, NamedTuple

HubName = Literal["flusight", "respicast"]


class Hub(NamedTuple):
    targets: tuple[str, str]
    main_target: str | None  # that which a file with no other word on it holds
    influenza: tuple[str, ...]  # the targets that come as influenza does
    date_column: str
    horizons: range
    first_horizon: int
    week_ends: str
    days_to_round: int  # from the end of the week that has the first horizon
    locations: str  # a pattern
    example: str


_ADMISSIONS, _VISITS = "wk inc flu hosp", "wk inc flu prop ed visits"
HUBS: dict[HubName, Hub] = {
    "flusight": Hub(
        targets=(_ADMISSIONS, _VISITS),
        main_target=_ADMISSIONS,
        influenza=(_ADMISSIONS, _VISITS),
        date_column="reference_date",
        horizons=range(-1, 4),
        first_horizon=0,
        week_ends="saturday",
        days_to_round=0,
        locations="US|[0-9]{2}",
        example="06",
    ),
    "respicast": Hub(
        targets=("ILI incidence", "ARI incidence"),
        main_target=None,
        influenza=("ILI incidence",),
        date_column="origin_date",
        horizons=range(-1, 5),
        first_horizon=1,
        week_ends="sunday",
        days_to_round=3,
        locations="[A-Z]{2}(-[A-Z]{3})?",
        example="BE",
    ),
}
