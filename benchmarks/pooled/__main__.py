import datetime as dt
from pathlib import Path

import numpy as np

from benchmarks.pooled.learning import learn

if __name__ == "__main__":
    np.savez_compressed(Path(__file__).parents[2] / "models/forecasting/pooled/learned.npz", **learn(dt.date.max))
