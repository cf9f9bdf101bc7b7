"""The registry of the models that a request can name."""

from epifit.models.dynamics.catalog.hospital import HOSPITAL
from epifit.models.dynamics.catalog.seird import SEIRD
from epifit.models.dynamics.catalog.seird_adaptive import SEIRD_ADAPTIVE
from epifit.models.dynamics.catalog.seird_fractional import SEIRD_FRACTIONAL
from epifit.models.dynamics.catalog.seirdv import SEIRDV
from epifit.models.dynamics.catalog.seirs_seasonal import SEIRS_SEASONAL
from epifit.models.dynamics.catalog.textbook import SEIR, SIR
from epifit.models.dynamics.catalog.vector_borne import VECTOR_BORNE
from epifit.models.dynamics.family import Family
from epifit.models.dynamics.growth.logistic import Logistic
from epifit.models.dynamics.growth.subepidemic import Subepidemic
from epifit.models.dynamics.renewal.baroyan_rvachev import BaroyanRvachev
from epifit.models.dynamics.renewal.delay import Delay
from epifit.models.schema import by_name

AnyFamily = BaroyanRvachev | Delay | Logistic | Subepidemic
FAMILIES: dict[str, type[Family]] = by_name(AnyFamily, "name")
DECLARATIONS = {
    entry.name: entry
    for entry in (SIR, SEIR, SEIRD, SEIRD_ADAPTIVE, SEIRDV, SEIRD_FRACTIONAL, HOSPITAL, SEIRS_SEASONAL, VECTOR_BORNE)
}

CATALOG: dict[str, Family] = {**DECLARATIONS, **{name: kind() for name, kind in FAMILIES.items()}}
