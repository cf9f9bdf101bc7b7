"""The models that a request can name."""

from models.catalog.seird import SEIRD
from models.catalog.seird_adaptive import SEIRD_ADAPTIVE
from models.catalog.seird_fractional import SEIRD_FRACTIONAL
from models.catalog.seirdv import SEIRDV
from models.catalog.textbook import SEIR, SIR
from models.compartments.declaration import Declaration
from models.family import Family
from models.growth.logistic import Logistic
from models.growth.subepidemic import Subepidemic
from models.renewal.baroyan_rvachev import BaroyanRvachev
from models.renewal.delay import Delay
from models.schema import by_name

AnyFamily = BaroyanRvachev | Delay | Logistic | Subepidemic
FAMILIES: dict[str, type[Family]] = by_name(AnyFamily, "name")
DECLARATIONS = {entry.name: entry for entry in (SIR, SEIR, SEIRD, SEIRD_ADAPTIVE, SEIRDV, SEIRD_FRACTIONAL)}

CATALOG: dict[str, Declaration | Family] = {**DECLARATIONS, **{name: kind() for name, kind in FAMILIES.items()}}
