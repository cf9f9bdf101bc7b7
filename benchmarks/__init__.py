"""Speed, memory and success rates. Run each as `python -m benchmarks.NAME`."""

import os

# As in a worker, so that processes do not fight for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
