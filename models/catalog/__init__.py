"""The models that a request can name."""

from models.catalog.seird import SEIRD
from models.catalog.seird_adaptive import SEIRD_ADAPTIVE
from models.catalog.textbook import SEIR, SIR
from models.compartments.declaration import Declaration

CATALOG: dict[str, Declaration] = {entry.name: entry for entry in (SIR, SEIR, SEIRD, SEIRD_ADAPTIVE)}
