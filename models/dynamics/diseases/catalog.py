"""The diseases that a request can name.

Where no generation time has been published, the serial interval stands in for it. A standard error is a 95% interval's
width over 3.92. Figures were read from each paper's abstract, or from its entry in epiparameterDB:
https://github.com/epiverse-trace/epiparameterDB.
"""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from epifit.models.data.distribution import Distribution, gamma_of_sum
from epifit.models.dynamics.diseases.disease import Disease
from epifit.models.errors import quoted, suggestion
from epifit.models.schema import Output, Range, refusal


class DiseaseEntry(Output):
    """A disease that a request can name."""

    name: str = Field(description="The value for `disease`.")
    description: str = Field(description="What it covers.")
    generation_time: Distribution = Field(description="From a person's infection to those they cause.")
    incubation: Distribution = Field(description="From infection to symptoms.")
    latent_period: float = Field(description="The mean days until a person can infect, for a model with such a stage.")
    infectious_period: float = Field(description="The mean days for which they then do: the rest of the generation.")
    delay: Distribution = Field(description="To a case's report: the incubation, and an assumed 3 days (SD 2).")
    death_delay: Distribution = Field(description="To a death's report.")
    r0: Range | None = Field(None, description="The published range of R0.")
    fatality: Range | None = Field(None, description="That of the share of cases who die.")
    sources: dict[str, str] = Field(description="Where each figure comes from, or that it is assumed.")


_REPORTING = Distribution(mean=3, sd=2)
_ASSUMED_TO_DEATH = 10, 6
# Where a source gives no interval for the mean generation time.
_ASSUMED_RELATIVE_ERROR = 0.1


def _entry(
    name: str,
    description: str,
    generation_time: tuple[float, float, float | None, str],
    incubation: tuple[float, float, str],
    onset_to_death: tuple[float, float, str] = (*_ASSUMED_TO_DEATH, "Assumed."),
    r0: tuple[float, float, str] | None = None,
    fatality: tuple[float, float, str] | None = None,
) -> DiseaseEntry:
    """A time is its mean, its standard deviation and its source. The generation time has its mean's error too."""
    mean, sd, error, source = generation_time
    generation = Distribution(mean=mean, sd=sd, mean_se=error or round(_ASSUMED_RELATIVE_ERROR * mean, 2))
    symptoms, death = (Distribution(mean=each[0], sd=each[1]) for each in (incubation, onset_to_death))
    latent = round(Disease(generation_time=generation, incubation=symptoms).latent_days, 2)
    others = {"incubation": incubation, "onset_to_death": onset_to_death, "r0": r0, "fatality": fatality}
    return DiseaseEntry(
        name=name,
        description=description,
        generation_time=generation,
        incubation=symptoms,
        latent_period=latent,
        infectious_period=round(mean - latent, 2),
        delay=gamma_of_sum(symptoms, _REPORTING),
        death_delay=gamma_of_sum(symptoms, death),
        r0=r0 and Range(min=r0[0], max=r0[1]),
        fatality=fatality and Range(min=fatality[0], max=fatality[1]),
        sources={"generation_time": source + " The mean's error is assumed." * (error is None)}
        | {figure: each[2] for figure, each in others.items() if each},
    )


_LESSLER = "Lessler et al. (2009), doi:10.1016/S1473-3099(09)70069-6, from the median and the dispersion."
_LINTON = "Linton et al. (2020), doi:10.3390/jcm9020538."
_MADEWELL = "Madewell et al. (2022), doi:10.1101/2022.10.26.22281516."
_VINK = "Serial interval: Vink et al. (2014), doi:10.1093/aje/kwu209."
_EBOLA_TEAM = "WHO Ebola Response Team (2015), doi:10.1056/NEJMc1414992."
_EBOLA_FIRST = "WHO Ebola Response Team (2014), doi:10.1056/NEJMoa1411100."
_COWLING = "Cowling et al. (2015), doi:10.2807/1560-7917.es2015.20.25.21163."
_PNEUMONIC = "doi:10.1186/1742-4682-7-39."
_PLAGUE_R0 = "Pneumonic outbreaks: Gani et al. (2004), doi:10.3201/eid1004.030509, and doi:10.1136/jech.2005.042424."
_WHO_PLAGUE = "WHO's fact sheet on plague (2017)"
_SD_ASSUMED = " The SD is assumed."

_ENTRIES = (
    _entry(
        "covid19",
        "COVID-19, as it spread in 2020.",
        (4.7, 2.9, 0.59, "Serial interval: Nishiura et al. (2020), doi:10.1016/j.ijid.2020.02.060."),
        (5.6, 2.8, _LINTON),
        (14.5, 6.7, _LINTON),
        (1.4, 6.49, "Liu et al. (2020), doi:10.1093/jtm/taaa021."),
        (0.009, 0.021, "Of those with symptoms: Wu et al. (2020), doi:10.1038/s41591-020-0822-7."),
    ),
    _entry(
        "covid19_omicron",
        "COVID-19 from the Omicron variant on.",
        (3.0, 1.9, 0.13, "Park et al. (2023), doi:10.1073/pnas.2221887120." + _SD_ASSUMED),
        (3.03, 1.35, "Tanaka et al. (2022), doi:10.3390/ijerph19106330."),
        (14.5, 6.7, "As in 2020: " + _LINTON),
    ),
    _entry(
        "influenza",
        "Seasonal or pandemic influenza.",
        (2.8, 1.3, 0.38, "Lessler et al. (2009), doi:10.1056/NEJMoa0906089, from its Weibull distribution."),
        (1.5, 0.65, _LESSLER),
        r0=(
            1.19,
            3.4,
            "Biggerstaff et al. (2014), doi:10.1186/1471-2334-14-480: from the lower quartile of seasonal estimates "
            "to the 97.5% point that the quartiles for 1918 imply.",
        ),
        fatality=(0.001, 0.025, "Later pandemics, and 1918: Taubenberger et al. (2006), doi:10.3201/eid1201.050979."),
    ),
    _entry(
        "rsv",
        "Respiratory syncytial virus.",
        (7.5, 2.1, None, _VINK),
        (4.5, 1.0, _LESSLER),
        r0=(1.2, 7.1, "Weber et al. (2001), Mathematical Biosciences 172, 95, over its two models."),
    ),
    _entry(
        "mpox",
        "Mpox of clade IIb, as it spread in 2022.",
        (8.5, 5.0, 0.66, "Serial interval: " + _MADEWELL),
        (5.6, 4.4, _MADEWELL),
        r0=(1.3, 2.1, "Kwok et al. (2022), doi:10.1016/j.cmi.2022.06.025."),
    ),
    _entry(
        "ebola",
        "Ebola virus disease, as it spread in West Africa.",
        (14.2, 9.6, 0.56, "Serial interval: " + _EBOLA_TEAM),
        (10.3, 8.2, _EBOLA_TEAM),
        (8.2, 6.4, _EBOLA_TEAM),
        (1.71, 2.02, _EBOLA_FIRST),
        (0.708, 0.708, _EBOLA_FIRST),
    ),
    _entry(
        "measles",
        "Measles. Where many are immune, an outbreak's R is far below this R0.",
        (11.7, 2.0, None, _VINK + " The SD is the middle of its range."),
        (12.8, 2.7, _LESSLER),
        r0=(12, 18, "The range most often cited, according to Guerra et al. (2017), Lancet Infectious Diseases."),
    ),
    _entry(
        "cholera",
        "Cholera, taken as passing from person to person.",
        (3.7, 2.5, 0.46, "Serial interval: Phelps et al. (2018), doi:10.1093/infdis/jix602." + _SD_ASSUMED),
        (1.8, 1.4, "Azman et al. (2013), doi:10.1016/j.jinf.2012.11.013, from the median and the 95th percentile."),
        (2, 2, "Assumed."),
        (1.06, 2.72, "Mukandavire et al. (2015), doi:10.1128/microbiolspec.VE-0011-2014."),
    ),
    _entry(
        "plague",
        "Bubonic plague. Where rats and fleas carry it, Rt only describes the growth of human cases.",
        (8.3, 4.0, None, "Serial interval: the middle of Dean et al. (2019), doi:10.1098/rsos.181695." + _SD_ASSUMED),
        (4.0, 1.5, f"From the 1 to 7 days of {_WHO_PLAGUE}."),
        (5, 3, "Assumed."),
        (1.3, 3.5, _PLAGUE_R0),
        (0.3, 0.6, f"{_WHO_PLAGUE}."),
    ),
    _entry(
        "pneumonic_plague",
        "Plague that passes from person to person.",
        (5.8, 2.0, None, "Serial interval: " + _PNEUMONIC),
        (4.3, 1.8, "Gani et al. (2004), doi:10.3201/eid1004.030509."),
        (3.3, 1.2, _PNEUMONIC),
        (1.3, 3.5, _PLAGUE_R0),
        (0.86, 0.86, _PNEUMONIC),
    ),
    _entry(
        "dengue",
        "Dengue. A generation takes in the time in the mosquito, which is shorter where it is hotter.",
        (18.3, 6.0, 2.65, "Rovida et al. (2024), arXiv:2408.04768." + _SD_ASSUMED),
        (5.97, 1.64, "Chan et al. (2012), doi:10.1371/journal.pone.0050972."),
    ),
    _entry(
        "chikungunya",
        "Chikungunya. A generation takes in the time in the mosquito.",
        (14.0, 6.2, None, "Salje et al. (2015), doi:10.1093/infdis/jiv470."),
        (3.0, 1.0, "The median of Rudolph et al. (2014), doi:10.4269/ajtmh.13-0403." + _SD_ASSUMED),
        r0=(2.4, 4.2, "Haider et al. (2020), doi:10.3201/eid2610.190957."),
    ),
    _entry(
        "sars",
        "SARS, as it spread in 2003.",
        (8.4, 3.8, None, "Serial interval: Lipsitch et al. (2003), doi:10.1126/science.1086616, as given in EpiEstim."),
        (4.8, 3.1, _LESSLER),
    ),
    _entry(
        "mers",
        "Middle East respiratory syndrome.",
        (12.6, 2.8, 0.26, "Serial interval: " + _COWLING),
        (6.7, 3.0, _COWLING + _SD_ASSUMED),
        (14.6, 10.4, "Mizumoto et al. (2015), doi:10.1186/s12916-015-0468-3."),
        fatality=(0.204, 0.692, "Park et al. (2018), doi:10.1186/s12889-018-5484-8."),
    ),
)
DISEASES = {entry.name: entry for entry in _ENTRIES}

# What is assumed of a request that names no disease: a respiratory infection.
UNNAMED = Disease(
    generation_time=Distribution(mean=5, sd=2.9, mean_se=1),
    delay=Distribution(mean=7, sd=3.5),
    death_delay=Distribution(mean=18, sd=7),
)


def _with_the_catalogs_figures(given: Any) -> Any:
    """So a stored request keeps its meaning when the catalog changes."""
    fields = {"name": given} if isinstance(given, str) else given
    if not isinstance(fields, dict) or not isinstance(name := fields.get("name"), str):
        return given
    if name not in DISEASES:
        # By its spelling, the nearest to "corona" is cholera.
        meant = "covid19" if name.lower().startswith(("corona", "sars-cov-2", "sarscov2")) else name
        advice = f"{suggestion(meant, DISEASES)} Or give a `generation_time` and no name."
        detail = f"There is no disease {quoted(name)}. {advice}"
        raise refusal("unknown_disease", detail, *([] if isinstance(given, str) else ["name"]))
    known = {figure: value for figure, value in DISEASES[name] if figure in Disease.model_fields}
    return known | {figure: value for figure, value in fields.items() if value is not None}


DiseaseChoice = Annotated[Disease, BeforeValidator(_with_the_catalogs_figures, json_schema_input_type=str | Disease)]
