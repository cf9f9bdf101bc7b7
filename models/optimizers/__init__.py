"""The optimizers that a request can name."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from models.errors import quoted, suggestion
from models.optimizers.de import DifferentialEvolution
from models.optimizers.ga import GeneticAlgorithm
from models.optimizers.search import Optimizer
from models.schema import refusal

_Known = DifferentialEvolution | GeneticAlgorithm
_BY_NAME: dict[str, type[Optimizer]] = {kind.model_fields["name"].default: kind for kind in _Known.__args__}


def _by_name(given: Any) -> Any:
    """Validate against the named optimizer alone, so that errors speak of its settings."""
    if isinstance(given, Optimizer):
        return given
    if not isinstance(given, dict):
        raise refusal("wrong_type", 'Send an object, such as {"name": "ga"}.')
    name = str(given.get("name", "de"))
    if name not in _BY_NAME:
        detail = f"There is no optimizer {quoted(name)}. {suggestion(name, _BY_NAME)}"
        raise refusal("unknown_optimizer", detail, "name")
    return _BY_NAME[name].model_validate(given)


AnyOptimizer = Annotated[_Known, BeforeValidator(_by_name)]
