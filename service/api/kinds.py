"""The types that follow from the registry of analyses, as the OpenAPI document needs them."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Literal

from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.registry import ANALYSES
from epifit.models.schema import Input, Output

if TYPE_CHECKING:
    JobKind = str
    AnyRequest = Input
    AnyResult = Output
else:
    JobKind = Literal[*ANALYSES]
    AnyRequest = reduce(or_, (analysis.request_type for analysis in ANALYSES.values())) | JointFitRequest
    AnyResult = reduce(or_, (analysis.result_type for analysis in ANALYSES.values()))

POSTED = [analysis for analysis in ANALYSES.values() if analysis.route]
