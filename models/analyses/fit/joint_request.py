"""The request of a fit of several regions or conditions, and each region's own request within it."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, TypeAdapter, model_validator

from epifit.models.analyses.fit.request import LARGEST_SEED, FitOptions, FitRequest, Reports
from epifit.models.data.series import without_group
from epifit.models.dynamics.catalog import CATALOG
from epifit.models.dynamics.choice import AUTO, DEFAULT_FITS, ModelChoice
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.formulas.parser import names_in
from epifit.models.schema import Input, Range, SettingOrFormula, chosen_by, refusal, tag

MOST_REGIONS = 1000
RegionName = Annotated[str, StringConstraints(min_length=1, max_length=1000)]


class FitRegion(Reports):
    """One of the regions, or conditions, that are fitted together."""

    parameters: dict[str, SettingOrFormula] = Field(
        {},
        description="What differs here: a number, bounds for a value of its own, or the name of one of the fit's "
        "`parameters`, which it then shares with any region that names the same.",
    )
    initial: dict[str, SettingOrFormula] = Field({}, description="Its own starts, in place of the fit's.")

    def series_names(self) -> set[str]:
        """With and without their groups, since a setting may name either."""
        return {form for name in self.data.series for form in (name, without_group(name))}


class RegionsOwnRequest(FitRequest):
    """One region's part of a joint fit."""

    elsewhere: list[str]

    @property
    def used_elsewhere(self) -> Collection[str]:
        return self.elsewhere


class Summing(Input):
    """For a request with `regions`."""

    not_summed: list[str] | None = Field(
        None,
        max_length=MOST_REGIONS,
        description="For a forecast's sum: the regions that hold others, such as a country among its states. By "
        "default they are guessed.",
    )

    @model_validator(mode="after")
    def _require_known_regions(self) -> Self:
        regions = dict(self)["regions"]
        for index, name in enumerate(self.not_summed or ()):
            if name not in regions:
                raise refusal(
                    "unknown_region", f"There is no such region. {suggestion(name, regions)}", "not_summed", index
                )
        return self


class JointFitRequest(Summing, FitOptions):
    """Calibrate one model to several regions or conditions, which share all but `by_region` and their starts."""

    model: ModelChoice = Field(AUTO, description="As in a fit. Without one, each region gets the default fit.")
    regions: dict[RegionName, FitRegion] = Field(
        min_length=1, max_length=MOST_REGIONS, description='By name. `"region": "*"` on stored data fills this in.'
    )
    by_region: list[str] = Field([], max_length=256, description="The parameters of which each region has its own.")
    pooled: list[str] = Field(
        [],
        max_length=32,
        description="The same, but partly pooled: they are taken to vary around a common value, by as much as the "
        "data show.",
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_what_each_region_has(cls, given: Any) -> Any:
        """But bounds for the population, which can hold for them all."""
        if isinstance(given, dict) and all(isinstance(given.get(name), dict) for name in ("population", "regions")):
            bounds = {"population": (given := dict(given)).pop("population")}
            given["regions"] = {
                n: own | bounds if isinstance(own, dict) else own for n, own in given["regions"].items()
            }
        for name in Reports.model_fields.keys() & (given if isinstance(given, dict) else ()):
            raise refusal("not_applicable", "With `regions`, each has its own. Move this into them.", name)
        return given

    @model_validator(mode="after")
    def _settle_while_it_is_known_what_was_set(self) -> Self:
        try:
            self._check_names()
            kinds: dict[str, str] = {}
            for name in self.regions if not self.is_default else ():
                with self.located(name):
                    own = self.of(name)
                kinds |= {
                    series: kind for series in own.data.series if (kind := own.loss.kind_of(series)) != self.loss.kind
                }
        except InputError as error:
            raise refusal(error.code, error.detail, *error.location) from None
        if not self.is_default:
            # A frozen model can be completed no other way.
            vars(self).update(
                loss=self.loss.model_copy(update={"kind": self.loss.kind, "kinds": self.loss.kinds | kinds})
            )
        return self

    @property
    def is_default(self) -> bool:
        return self.model in DEFAULT_FITS

    def _check_names(self) -> None:
        series = {name for own in self.regions.values() for name in own.series_names()}
        for location, names in self._by_series.items():
            for name in (name for name in names if name not in series):
                detail = f"No region has a series {quoted(name)}. {suggestion(name, sorted(series))}"
                raise InputError((*location, name), "unknown_name", detail)
        for region in self.regions:
            for name, label in self.labels_in(region).items():
                if label not in self.parameters:
                    detail = f"The fit's `parameters` have no {quoted(label)}. {suggestion(label, self.parameters)}"
                    raise InputError(("regions", region, "parameters", name), "unknown_name", detail)

    @property
    def _by_series(self) -> dict[tuple[str, ...], Mapping[str, Any]]:
        fields = {("loss", name): getattr(self.loss, name) for name in ("kinds", "sigmas", "dispersions", "weights")}
        return {place: own for place, own in fields.items() if isinstance(own, dict)} | {("reporting",): self.reporting}

    def labels_in(self, region: str) -> dict[str, str]:
        """Each of its parameters that is one of the fit's under another name."""
        return {name: own for name, own in self.regions[region].parameters.items() if isinstance(own, str)}

    def _sigma_names(self, region: str) -> set[str]:
        series = self.regions[region].series_names()
        return set().union(
            *(names_in(own) for name, own in self.loss.sigmas.items() if name in series and isinstance(own, str))
        )

    def is_own(self, region: str, name: str) -> bool:
        """Whether the request says that the region has this parameter to itself."""
        given = self.regions[region].parameters
        kin = {name, without_group(name), name.partition("[")[0].removesuffix(".day")}
        return not isinstance(given.get(name), str) and bool(kin & {*given, *self.by_region, *self.pooled})

    @cached_property
    def _uses(self) -> Counter[str]:
        """How often each parameter stands in a region's sigmas, or for another there."""
        uses = Counter[str]()
        for region in self.regions:
            labels = self.labels_in(region)
            uses.update(labels.get(n, n) for n in {*self._sigma_names(region), *labels} if not self.is_own(region, n))
        return uses

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.regions)}

    def of(self, region: str) -> RegionsOwnRequest:
        own, labels, sigmas = self.regions[region], self.labels_in(region), self._sigma_names(region)
        series = own.series_names()
        cut = {place[-1]: {n: v for n, v in each.items() if n in series} for place, each in self._by_series.items()}
        initial = self.initial | own.initial
        texts = [*self.observables.values(), *(start for start in initial.values() if isinstance(start, str))]
        family = CATALOG.get(self.model) if isinstance(self.model, str) else self.model
        used = {*sigmas, *getattr(family, "parameters", ())}.union(*map(names_in, texts))
        parameters = {name: each for name, each in self.parameters.items() if name in used or name not in self._foreign}
        parameters |= {
            n: self.parameters[each] if isinstance(each, str) else each for n, each in own.parameters.items()
        }
        elsewhere = [
            name
            for name in sorted(sigmas)
            if isinstance(parameters.get(name), Range)
            and (name in self.pooled or (not self.is_own(region, name) and self._uses[labels.get(name, name)] > 1))
        ]
        fields = {name: getattr(self, name) for name in ("model", *FitOptions.model_fields)} | dict(own)
        fields |= {
            "parameters": parameters,
            "initial": initial,
            "reporting": cut.pop("reporting"),
            "loss": self.loss.model_copy(update=cut),
            "seed": None if self.seed is None else (self.seed + self._numbers[region]) % LARGEST_SEED,
        }
        return RegionsOwnRequest.model_construct(**fields, elsewhere=elsewhere).settled()

    @cached_property
    def _foreign(self) -> set[str]:
        """The parameters that only some regions may have a use for."""
        starts = (start for own in self.regions.values() for start in own.initial.values() if isinstance(start, str))
        return set(self._uses).union(*map(self._sigma_names, self.regions), *map(names_in, starts))

    @contextmanager
    def located(self, region: str) -> Iterator[None]:
        """Errors of a region's own request, where they stand in this one."""
        try:
            yield
        except InputError as error:
            field, name = (*error.location, None, None)[:2]
            if field in Reports.model_fields or name in dict(self.regions[region]).get(str(field), ()):
                error.location = ("regions", region, *error.location)
            else:
                error.detail = f"In {quoted(region)}: {error.detail}"
            raise


def _form(given: Any) -> str:
    return "joint" if isinstance(given, JointFitRequest) or (isinstance(given, dict) and "regions" in given) else "one"


AnyFit = FitRequest | JointFitRequest
FitOrJoint = Annotated[Annotated[FitRequest, tag("one")] | Annotated[JointFitRequest, tag("joint")], chosen_by(_form)]
FITS: TypeAdapter[AnyFit] = TypeAdapter(FitOrJoint)
