"""A population in groups, and the contacts between them."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from epifit.models.arrays import Floats
from epifit.models.errors import InputError
from epifit.models.limits import length_within
from epifit.models.notices import Notice
from epifit.models.schema import LARGEST_NUMBER, Finite, Input, Population, refusal

GroupName = Annotated[str, StringConstraints(min_length=1, max_length=100)]
_Row = Annotated[list[Annotated[Finite, Field(ge=0, le=LARGEST_NUMBER)]], length_within("groups")]
Contacts = Annotated[list[_Row], length_within("groups")]

# The share of the contacts between groups that the other side does not report. Surveys stay well below this.
_FAR_FROM_RECIPROCAL = 0.25


class Strata(Input):
    """Copies a compartment model for each group. States, series and own parameters are named like `I:0-19`."""

    groups: Annotated[dict[GroupName, Population], length_within("groups")] = Field(
        min_length=1, description="Each group's name to its number of people, in the order of the matrix."
    )
    contacts: Contacts = Field(
        description="Row i has the contacts that one person of group i has with each group. In the flows that infect, "
        "I / N becomes the sum over j of `contacts[i][j]` I_j / N_j."
    )
    by_group: list[str] = Field(
        [], max_length=128, description="The parameters of which each group has its own, within the same bounds."
    )

    @model_validator(mode="after")
    def _require_a_square(self) -> Self:
        try:
            check_square(self.contacts, len(self.groups))
        except InputError as error:
            raise refusal(error.code, error.detail, "contacts", *error.location) from None
        if not np.any(self.contacts):
            raise refusal("out_of_range", "Nobody has any contacts. Give some above 0.", "contacts")
        if self.people > LARGEST_NUMBER:
            raise refusal("out_of_range", f"These add up to more than {LARGEST_NUMBER:g}. Lower them.", "groups")
        return self

    @property
    def people(self) -> float:
        return sum(self.groups.values())


def check_square(contacts: list[list[float]], groups: int) -> None:
    advice = "A contact matrix is square, with a row and a column for each group. Leave out any labels or totals."
    if len(contacts) != groups:
        raise InputError((), "not_square", f"There are {len(contacts)} rows for {groups} groups. {advice}")
    for index, row in enumerate(contacts):
        if len(row) != groups:
            raise InputError((index,), "not_square", f"This row has {len(row)} values for {groups} groups. {advice}")


def one_sided_share(contacts: Floats, sizes: Floats) -> float:
    """0 where group i has as many contacts with j in all as j has with i, and 1 where all go one way."""
    totals = contacts * sizes[:, None] * (1 - np.eye(len(sizes)))
    return float(np.abs(totals - totals.T).sum() / max(2 * totals.sum(), 1e-300))


def reciprocity(contacts: Floats, sizes: Floats) -> Iterator[Notice]:
    share, turned = one_sided_share(contacts, sizes), one_sided_share(contacts.T, sizes)
    is_turned = share > _FAR_FROM_RECIPROCAL / 2 and turned < share / 3
    is_symmetric = share > _FAR_FROM_RECIPROCAL / 5 and np.allclose(contacts, contacts.T, rtol=1e-6, atol=0)
    if share <= _FAR_FROM_RECIPROCAL and not is_turned and not is_symmetric:
        return
    if is_turned:
        advice, mended = "It is much closer with rows and columns swapped, so it may be transposed.", contacts.T
    elif is_symmetric and contacts.max() * sizes.min() < 1e3 and contacts.max() < 1e-2:
        advice = "It is symmetric, so it may be per pair of people. If so, multiply each column by its group's size."
        mended = contacts * sizes
    else:
        advice = "Check the order and the sizes of the groups, or average the two sides."
        mended = (contacts + contacts.T * sizes / sizes[:, None]) / 2
    message = (
        f"The contact matrix is far from reciprocal: {share:.0%} of the contacts between groups, in all, are not "
        f"matched by the other side's. {advice}"
    )
    patch = {"strata": {"contacts": mended.tolist()}}
    yield Notice(code="contacts_not_reciprocal", subject=None, message=message, patch=patch)
