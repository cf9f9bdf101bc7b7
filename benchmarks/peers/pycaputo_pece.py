"""Fractional SEIRD by pycaputo's predictor-corrector."""

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepAccepted
from pycaputo.fode.caputo import PECE
from pycaputo.stepping import evolve

from tests.support.fractional import seird_slopes, seird_start


def solve(rates, initial, population, days, steps_a_day):
    """[compartment, day]"""
    slopes, step = seird_slopes(rates, population), 1 / steps_a_day
    method = PECE(
        ds=(CaputoDerivative(rates["order"]),) * 5,
        control=make_fixed_controller(step, tfinal=days),
        source=lambda t, y: slopes(y),
        y0=(seird_start(initial, population),),
        corrector_iterations=1,
    )
    states = [event.y for event in evolve(method, dtinit=step) if isinstance(event, StepAccepted)]
    return np.array(states)[: days * steps_a_day + 1 : steps_a_day].T
