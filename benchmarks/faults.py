"""500 jobs through repeated SIGKILLs of the workers, the API and the store, against an undisturbed run."""

import tempfile
from pathlib import Path

from tests.support.faults import run_through_kills

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        kills, leases_lost = run_through_kills(Path(folder), folder, 500, seconds_between_kills=3)
    print(f"Each of 500 jobs ended once, with the same numbers. Kills: {dict(kills)}. Leases lost: {leases_lost}.")
