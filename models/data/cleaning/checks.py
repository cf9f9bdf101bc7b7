"""The checks that every fit, Rt and forecast makes of its table, before it scores any of it."""

from epifit.models.data.cleaning.dips import without_dips
from epifit.models.data.cleaning.endings import with_real_endings
from epifit.models.data.cleaning.settings import Cleaning
from epifit.models.data.misreading import mistaken_form, odd_periods, rows_absent
from epifit.models.data.series import without_group
from epifit.models.data.table import Data
from epifit.models.notices import Notice

_MANY_GROUPS = 3


def checked(data: Data, cleaning: Cleaning, waits_for_zeros: bool = False) -> tuple[Data, list[Notice]]:
    """The table without its false endings and its dips, and all that was found, from its reading on."""
    notices = list(data.notices)
    forms = {name: list(mistaken_form(name, own[data.reported_rows(name)])) for name, own in data.series.items()}
    for name in data.series:
        # Groups come in one form, and among many a few will look like the other by chance.
        kin = [bool(own) for other, own in forms.items() if without_group(other) == without_group(name)]
        notices += [*forms[name] * (len(kin) < _MANY_GROUPS or sum(kin) > 0.8 * len(kin)), *rows_absent(data, name)]
        notices += odd_periods(data, name)
    table, endings = with_real_endings(data.whole or data, cleaning, waits_for_zeros)
    table, dips = without_dips(table, cleaning)
    return table.windowed() if data.whole else table, notices + endings + dips
