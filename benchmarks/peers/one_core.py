"""A process that is held to one core."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor


def on_one_core(function, *arguments):
    # The child inherits the pinning from its start, so JAX and BLAS size their thread pools for one core.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
            child.submit(function, *arguments).result()
    finally:
        os.sched_setaffinity(0, cores)
