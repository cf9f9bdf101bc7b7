"""PEtab problems, against a solver and a likelihood that share no code with the translation."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epifit
from epifit.models.dynamics.catalog import DECLARATIONS
from epifit.models.errors import InputError
from epifit.service.petab.files import files_in_zip
from epifit.service.petab.problem import checked_request
from tests.support.petab import (
    BEST_KNOWN,
    EXAMPLE,
    INDEX,
    Simulator,
    files_of,
    libsbml,
    mathml,
    negative_log_likelihood,
    published,
    table,
    zipped,
)
from tests.support.requests import values


def species(name, home, start, *flags):
    on = (
        f'{flag}="{str(flag in flags).lower()}"' for flag in ("hasOnlySubstanceUnits", "boundaryCondition", "constant")
    )
    return f'<species id="{name}" compartment="{home}" {start} {" ".join(on)}/>'


def reaction(name, used, made, rate, local=""):
    def side(tag, counts):
        each = (f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>' for s, n in counts.items())
        return f"<{tag}>{''.join(each)}</{tag}>" * bool(counts)

    sides = side("listOfReactants", used) + side("listOfProducts", made)
    return f'<reaction id="{name}" reversible="true">{sides}<kineticLaw>{mathml(rate)}{local}</kineticLaw></reaction>'


def parameters(**given):
    each = (
        f'<parameter id="{n}" value="{v}" constant="{str(n not in ("dose", "clock")).lower()}"/>'
        for n, v in given.items()
    )
    return "".join(each)


# One of everything that is supported, and names that a declaration cannot have.
LOCAL = '<listOfLocalParameters><localParameter id="k1" value="0.07"/></listOfLocalParameters>'
MODEL = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="everything">
<listOfFunctionDefinitions>
<functionDefinition id="hill">{mathml("lambda(x, k, x^2 / (k^2 + x^2))")}</functionDefinition>
<functionDefinition id="twice">{mathml("lambda(k, x, 2 * hill(k, x))")}</functionDefinition>
</listOfFunctionDefinitions>
<listOfCompartments><compartment id="cell" size="2.5" constant="true"/>
<compartment id="blood" size="0.4" constant="true"/>
</listOfCompartments>
<listOfSpecies>
{species("A", "cell", 'initialAmount="10"')}{species("B", "cell", 'initialConcentration="1"', "hasOnlySubstanceUnits")}
{species("N", "blood", 'initialConcentration="0.5"')}{species("total_C", "blood", 'initialConcentration="0"')}
{species("source", "cell", 'initialConcentration="3"', "boundaryCondition")}
</listOfSpecies>
<listOfParameters>{parameters(k1=0.3, k2=0.1, order=2, _lost=0.05, dose=0, clock=1, first=0, switch=4.5, t=0.2)}
</listOfParameters>
<listOfInitialAssignments>
<initialAssignment symbol="first">{mathml("A + clock")}</initialAssignment>
<initialAssignment symbol="total_C">{mathml("k1 * first / 10")}</initialAssignment>
</listOfInitialAssignments>
<listOfRules>
<assignmentRule variable="dose">
{mathml("piecewise(0, time < 1 || time > 9, 2, time <= switch, exp(-t * time))")}</assignmentRule>
<rateRule variable="clock">{mathml("-0.1 * clock^(-1) * tanh(clock^2) + log10(1 + abs(N)) / 20")}</rateRule>
</listOfRules>
<listOfReactions>
{reaction("dimer", {"A": 2}, {"B": 1}, "cell * k1 * A^order / first - k2 * B")}
{reaction("leak", {"A": 1}, {"N": 1, "total_C": 3}, "twice(A, 5) * k2 * clock")}
{reaction("supply", {"source": 1}, {"A": 1}, "dose * sqrt(source)")}
{reaction("loss", {"N": 1}, {}, "(k1 + _lost) * min(N, 2)", LOCAL)}
</listOfReactions></model></sbml>"""
TRUTH = {"k1": 0.4, "k2_fast": 0.25, "A0": 6.0, "scale": 1.5, "offset": 0.3, "sd_a": 0.2, "sd_log": 0.05, "share": 0.04}
PROBLEM = {
    "problem.yaml": INDEX,
    "model.xml": MODEL,
    "conditions.tsv": table("""
        conditionId | k2      | A   | switch | blood | total_C
        plain       | 0.1     |     | 4.5    | 0.4   | NaN
        fast        | k2_fast | A0  | 2      | 0.8   | 1.5
        unmeasured  | 7       | 1   | 1      | 1     | 1"""),
    "observables.tsv": table("""
        observableId | observableFormula                                     | observableTransformation | noiseFormula
        a            | observableParameter1_a * A + observableParameter2_a   |       | noiseParameter1_a
        b            | B + dose                                              | log10 | sd_log
        new_c        | total_C + ln(2) * time                                | lin   | 0.05 + share * new_c
        n            | N^2                                                   | log   | 0.1"""),
}
MEASURED = [
    ("a", "plain", "scale;offset", "sd_a"),
    ("a", "plain", "1;0", "sd_a"),
    ("a", "fast", "scale;0", "{error}"),
    ("b", "plain", "", ""),
    ("b", "fast", "", ""),
    ("new_c", "fast", "", ""),
    ("n", "plain", "", ""),
]


def written(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "problem.yaml"


def everything(estimate):
    rng = np.random.default_rng(0)
    rows = ["observableId | simulationConditionId | observableParameters | noiseParameters | time | measurement"]
    for each in MEASURED:
        for time in (0.5, 2, 2, 4.5, 7, 12):
            rows.append(
                " | ".join([*each, str(time), f"{rng.uniform(2, 6):.3f}"]).format(error=round(rng.uniform(0.3, 1), 2))
            )
    header = "parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate"
    settings = (f"{name} | log10 | {value / 30} | {value * 30} | {value} | {estimate}" for name, value in TRUTH.items())
    return PROBLEM | {
        "measurements.tsv": table("\n".join(rows)),
        "parameters.tsv": table("\n".join([header, *settings])),
    }


@pytest.mark.parametrize("estimate", [0, 1])
def test_all_that_is_supported_means_what_sbml_and_petab_say(estimate, tmp_path):
    fit = epifit.fit(path := written(tmp_path, everything(estimate)), seed=1).to_dict()
    found = TRUTH | {name: fit["parameters"][name]["value"] for name in TRUTH if estimate}
    assert fit["loss"]["value"] == pytest.approx(negative_log_likelihood(path, found), rel=2e-4)
    assert list(fit["regions"]) == ["plain", "fast"]
    if estimate:
        nearby = [found | {n: np.clip(found[n] * f, TRUTH[n] / 30, TRUTH[n] * 30)} for n in TRUTH for f in (0.95, 1.05)]
        assert min(negative_log_likelihood(path, each) for each in nearby) > fit["loss"]["value"] - 0.02


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_a_published_problem_reaches_its_best_known_loss(name):
    fit = epifit.fit(path := published(name), seed=1).to_dict()
    assert fit["loss"]["value"] < BEST_KNOWN[name] + 0.2
    assert negative_log_likelihood(path, values(fit)) == pytest.approx(fit["loss"]["value"], abs=0.05)


def refusal(files):
    with pytest.raises(InputError) as caught:
        checked_request(files_in_zip(zipped(files), 10**6), 1)
    return caught.value


def changed(name, old, new):
    files = files_of()
    assert old.encode() in files[name]
    return files | {name: files[name].replace(old.encode(), new.encode(), 1)}


def with_column(name, column, value):
    header, *rows = (files := files_of())[name].decode().splitlines()
    return files | {name: "\n".join([f"{header}\t{column}", *(f"{row}\t{value}" for row in rows)])}


def in_the_model(xml, before="</model>"):
    return changed("model.xml", before, xml + before)


EVENT = f"""<listOfEvents><event useValuesFromTriggerTime="true"><trigger initialValue="true" persistent="true">
{mathml("time > 3")}</trigger></event></listOfEvents>"""
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level="3"'
ENTITY = '<!DOCTYPE sbml [<!ENTITY other SYSTEM "parameters.tsv">]><sbml '


@pytest.mark.parametrize(
    ("files", "location", "words"),
    [
        (in_the_model(EVENT), ("model.xml",), "events"),
        (
            in_the_model(f"<listOfRules><algebraicRule>{mathml('S - 1')}</algebraicRule></listOfRules>"),
            ("model.xml",),
            "algebraic rules",
        ),
        (
            in_the_model(f"<listOfConstraints><constraint>{mathml('S > 1')}</constraint></listOfConstraints>"),
            ("model.xml",),
            "constraints",
        ),
        (changed("model.xml", 'level="3"', COMP), ("model.xml",), "`comp`"),
        (changed("model.xml", "<model ", '<model conversionFactor="gamma" '), ("model.xml",), "conversion factors"),
        (changed("model.xml", "<sbml ", ENTITY), ("model.xml",), "could fetch"),
        (
            changed("model.xml", "<ci>gamma</ci>", "<apply><floor/><ci>gamma</ci></apply>"),
            ("model.xml", "flow_2"),
            "'floor'",
        ),
        (changed("model.xml", "<ci>gamma</ci>", "<ci>delta</ci>"), ("model.xml", "flow_2"), "'delta' has no value"),
        (changed("model.xml", "<ci>people</ci>", "<ci>S</ci>"), ("model.xml", "S"), "depends on itself"),
        (
            changed("observables.tsv", "\tI\t", "\tdelay(I, 2)\t"),
            ("observables.tsv", 2, "observableFormula"),
            "'delay'",
        ),
        (changed("observables.tsv", "\tI\t", "\tI +\t"), ("observables.tsv", 2, "observableFormula"), "cannot be read"),
        (
            changed("observables.tsv", "\tsd", "\tnoiseParameter1_ill"),
            ("measurements.tsv", 2, "noiseParameters"),
            "placeholders",
        ),
        (
            with_column("observables.tsv", "noiseDistribution", "laplace"),
            ("observables.tsv", 2, "noiseDistribution"),
            "'laplace'",
        ),
        (
            with_column("parameters.tsv", "objectivePriorType", "normal"),
            ("parameters.tsv", 2, "objectivePriorType"),
            "objective priors",
        ),
        (
            with_column("measurements.tsv", "preequilibrationConditionId", "town"),
            ("measurements.tsv", 2, "preequilibrationConditionId"),
            "preequilibration",
        ),
        (
            with_column("conditions.tsv", "rain", "1"),
            ("conditions.tsv", 2, "rain"),
            "no parameter, species or compartment",
        ),
        (changed("measurements.tsv", "town\t3\t", "town\tinf\t"), ("measurements.tsv", 2, "time"), "steady-state"),
        (
            changed("measurements.tsv", "town\t3\t", "city\t3\t"),
            ("measurements.tsv", 2, "simulationConditionId"),
            "'city'",
        ),
        (changed("parameters.tsv", "0.01", "0,01"), ("parameters.tsv", 2, "lowerBound"), "decimal point"),
        (changed("problem.yaml", "version: 1", "version: 2.0.0"), ("problem.yaml", "format_version"), "version"),
        (changed("problem.yaml", "[model.xml]", "[../model.xml]"), ("problem.yaml", "sbml_files"), "leads out"),
        (changed("problem.yaml", "[model.xml]", "[/model.xml]"), ("problem.yaml", "sbml_files"), "leads out"),
        (changed("problem.yaml", "[model.xml]", "[other.xml]"), ("problem.yaml", "sbml_files"), "no file"),
        (
            changed("problem.yaml", "problems:", "extensions: {sciml: 1}\nproblems:"),
            ("problem.yaml", "extensions"),
            "'extensions'",
        ),
        (files_of() | {"../notes.txt": "outside"}, (), "leads out"),
        (files_of() | {"padding": "0" * 5_000_000}, (), "once unpacked"),
        ({"model.xml": "<sbml/>"}, (), "has none"),
    ],
)
def test_what_is_not_supported_or_not_right_is_refused_by_name_and_place(files, location, words):
    error = refusal(files)
    assert error.location == location
    assert words in error.detail


def test_a_folder_is_held_to_the_same_paths_as_a_zip(tmp_path):
    (inner := tmp_path / "problem").mkdir()
    written(tmp_path, files_of())
    path = written(inner, files_of())
    (inner / "model.xml").unlink()
    (inner / "model.xml").symlink_to(tmp_path / "model.xml")
    with pytest.raises(ValueError, match="leads out"):
        epifit.read_petab(path)


def test_a_zip_in_a_folder_with_windows_text_is_the_same_problem(tmp_path):
    files = {f"problem\\{name}": b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n") for name, text in files_of().items()}
    (tmp_path / "problem.zip").write_bytes(zipped(files))
    assert epifit.read_petab(tmp_path / "problem.zip") == epifit.read_petab(EXAMPLE)


TOKENS = re.compile(rb"[\w.]+|\s|.")
JUNK = [
    b"",
    b"0",
    b"-1",
    b"1e400",
    b"nan",
    b"N",
    b"t",
    b"I",
    b"sd",
    b"\t",
    b"\n",
    b";",
    b"<",
    b'"',
    b"\xff",
    b"log",
    b"k1",
    b"A",
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data())
def test_any_damage_gives_a_request_or_a_located_refusal(data):
    files = {
        n: t if isinstance(t, bytes) else t.encode()
        for n, t in data.draw(st.sampled_from([files_of(), everything(1)])).items()
    }
    tokens = TOKENS.findall(files[name := data.draw(st.sampled_from(sorted(files)))])
    words = [place for place, token in enumerate(tokens) if token.strip()]
    for _ in range(data.draw(st.integers(1, 2))):
        tokens[data.draw(st.sampled_from(words))] = data.draw(st.sampled_from(JUNK) | st.sampled_from(tokens))
    try:
        outcome = checked_request(files_in_zip(zipped(files | {name: b"".join(tokens)}), 10**6), 1)
    except InputError as error:
        outcome = error
    assert outcome.location if isinstance(outcome, InputError) else outcome.model.flows


SET = {"beta": 0.6, "sigma": 0.4, "gamma": 0.2}
EXPORTED = [name for name in DECLARATIONS if name != "seird_fractional"]


@pytest.mark.parametrize("name", EXPORTED)
def test_a_model_as_sbml_is_valid_and_runs_alike_elsewhere(name):
    known = epifit.catalog()[name].parameters
    given = {n: own.value if own.value is not None else own.min + (own.max - own.min) / 5 for n, own in known.items()}
    request = {"population": 1e5, "parameters": given, "initial": {"I": 50}}
    request |= {"stages": {"I": 3}, "observables": {"share": "if(t < 20, I / N, 0)"}}
    document = libsbml.readSBMLFromString(text := epifit.to_sbml(name, **request))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) + document.getNumErrors(libsbml.LIBSBML_SEV_FATAL) == 0
    ours, theirs = epifit.simulate(name, horizon=40, **request).series, Simulator(text).run({}, [10.0, 40.0])
    for series in ("S", "I", "total_cases", "share"):
        assert [theirs[day](series) for day in (10, 40)] == pytest.approx(
            [ours[series][day] for day in (10, 40)], rel=2e-5, abs=1e-3
        )


def test_a_fit_as_sbml_has_its_values_and_its_steps():
    data = epifit.simulate("seir", population=1e4, parameters=SET, initial={"I": 5}, horizon=40).series["I"]
    fit = epifit.fit(
        {"times": list(range(41)), "series": {"I": data}},
        "seir",
        population=1e4,
        varying={"beta": {"days": [15]}},
        seed=1,
    )
    assert Simulator(fit.to_sbml()).run({}, [30.0])[30]("I") == pytest.approx(fit.fitted.series["I"][30], rel=1e-5)
    with pytest.raises(ValueError, match="no fractional orders"):
        epifit.to_sbml("seird_fractional")
