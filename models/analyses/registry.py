"""The registry of the kinds of job. Routes, schemas, exports and workers all follow from it."""

from typing import Any

from epifit.models.analyses.analysis import Analysis
from epifit.models.analyses.backtest.analysis import BacktestAnalysis
from epifit.models.analyses.batch import BatchAnalysis
from epifit.models.analyses.comparison.analysis import ComparisonAnalysis
from epifit.models.analyses.fit.analysis import FitAnalysis
from epifit.models.analyses.fit.stochastic_parts import ParticlesAnalysis
from epifit.models.analyses.forecast.analysis import ForecastAnalysis
from epifit.models.analyses.nowcast import NowcastAnalysis
from epifit.models.analyses.policy import PolicyAnalysis
from epifit.models.analyses.profile import ProfileAnalysis
from epifit.models.analyses.refits import RefitsAnalysis
from epifit.models.analyses.rt import RtAnalysis
from epifit.models.analyses.simulation.analysis import SimulationAnalysis
from epifit.models.analyses.simulation.runs import RunsAnalysis

_KNOWN: tuple[Analysis[Any, Any], ...] = (
    FitAnalysis(),
    ForecastAnalysis(),
    SimulationAnalysis(),
    ComparisonAnalysis(),
    BatchAnalysis(),
    ProfileAnalysis(),
    RefitsAnalysis(),
    PolicyAnalysis(),
    BacktestAnalysis(),
    RtAnalysis(),
    NowcastAnalysis(),
    ParticlesAnalysis(),
    RunsAnalysis(),
)

ANALYSES = {analysis.name: analysis for analysis in _KNOWN}
