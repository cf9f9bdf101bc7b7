"""The optimizers that a request can name."""

from typing import Annotated

from models.optimizers.de import DifferentialEvolution
from models.optimizers.ga import GeneticAlgorithm
from models.optimizers.least_squares import LeastSquares
from models.optimizers.pso import ParticleSwarm
from models.optimizers.regression import Regression
from models.schema import one_of

_Known = DifferentialEvolution | GeneticAlgorithm | ParticleSwarm | LeastSquares | Regression

AnyOptimizer = Annotated[_Known, one_of(_Known, "name", "optimizer", default="de")]
