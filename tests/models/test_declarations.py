import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epifit.models.dynamics.catalog import DECLARATIONS
from epifit.models.dynamics.compartments.checks import check
from epifit.models.dynamics.compartments.declaration import Declaration
from epifit.models.dynamics.states import Role
from epifit.models.errors import InputError
from epifit.models.formulas.interpreter import evaluate
from epifit.models.formulas.parser import parse
from epifit.models.solvers.rk4 import rk4_source
from tests.support.requests import SEIRD_TRUTH, built, simulated


def sir(rate="lambda * Well * Ill / N", **fields):
    flows = [{"from": "Well", "to": "Ill", "rate": rate}, {"from": "Ill", "rate": "0.25 * Ill"}]
    return {"compartments": ["Well", "Ill"], "parameters": {"lambda": 0.5}, "flows": flows} | fields


@pytest.mark.parametrize("name", DECLARATIONS)
def test_the_catalog_passes_the_checks_and_its_infected_are_inferred(name):
    check(DECLARATIONS[name])
    infected = {"sir": ("I",), "vector_borne": ("E", "I", "Ev", "Iv")}.get(name, ("E", "I"))
    assert built(name).having(Role.INFECTED) == infected


@pytest.mark.parametrize(
    ("model", "parameters", "r0"),
    [
        ("sir", {"beta": 0.9, "gamma": 0.3}, 3),
        ("seir", {"beta": 0.9, "sigma": 0.1, "gamma": 0.3}, 3),
        ("seird", SEIRD_TRUTH | {"omega": 0.01}, (0.1 + 0.3 * 0.4 / 0.17) / 0.35),
        (sir(), {}, 2),
    ],
)
def test_r0_matches_its_formula(model, parameters, r0):
    request = {"model": model, "population": 1000, "parameters": parameters, "horizon": 1}
    assert simulated(request)["derived"]["R0"] == pytest.approx(r0, rel=1e-6)


@pytest.mark.parametrize(
    ("declaration", "location", "code"),
    [
        (sir("lamda * Well"), ("flows", 0, "rate"), "unknown_name"),
        (sir("__import__('os')"), ("flows", 0, "rate"), "unknown_function"),
        (sir("Well.real * lambda"), ("flows", 0, "rate"), "rate_syntax"),
        (sir("(" * 30 + "lambda" + ")" * 30), ("flows", 0, "rate"), "rate_too_deep"),
        (sir("lambda" + " + 1" * 300), ("flows", 0, "rate"), "rate_too_long"),
        (sir("Well"), ("parameters", "lambda"), "unused_name"),
        (sir(parameters={"t": 1}), ("parameters", "t"), "reserved_name"),
        (sir(parameters={"Ill": 1}), ("parameters", "Ill"), "duplicate_name"),
        (sir(parameters={"lambda": 1, "order": 2}), ("parameters", "order"), "out_of_range"),
        (sir(derived={"half": "R1 / 2"}), ("derived", "half"), "unknown_name"),
        (sir(infected=["I"]), ("infected", 0), "unknown_name"),
        (
            sir(definitions={"d0": "t"} | {f"d{i + 1}": f"d{i} * d{i}" for i in range(40)}),
            ("definitions", "d11"),
            "rate_too_long",
        ),
    ],
)
def test_faults_are_located(declaration, location, code):
    with pytest.raises(InputError) as caught:
        check(Declaration.model_validate(declaration))
    assert (caught.value.location, caught.value.code) == (location, code)


def test_no_name_of_the_users_reaches_the_kernel():
    source = rk4_source(built(sir()).system)
    assert not [word for word in ("Well", "Ill", "lambda") if word in source]


def test_nested_steps_do_not_multiply_the_kernels_size():
    declaration = Declaration.model_validate(sir("lambda * Well * " + "step(t - " * 18 + "1" + ")" * 18))
    assert len(rk4_source(built(declaration).system)) < 10_000


@pytest.mark.parametrize(("text", "value"), [("2 - 3 - 4", -5), ("8 / 4 / 2", 1), ("-2^2", -4), ("2^3^2", 512)])
def test_precedence(text, value):
    assert evaluate(parse(text, []), {}) == value


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"x1t+-*/^(),. ", "exp(", "min(", "1e999", "\0", "é"]), max_size=12).map("".join))
def test_any_text_is_a_rate_or_a_located_error(text):
    try:
        outcome = evaluate(parse(text, ["x"]), {"x": 2.0, "t": 1.0}).shape == ()
    except InputError as error:
        outcome = error.detail.startswith("At character")
    assert outcome
