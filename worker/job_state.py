"""A job as clients see it."""

import datetime as dt
from typing import Literal

from pydantic import Field

from epifit.models.analyses.job_error import JobError
from epifit.models.schema import Output

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class SearchProgress(Output):
    """How far a job's search has come."""

    evaluations: int = Field(description="Candidates solved so far.")
    best_loss: float | None = Field(description="The lowest loss so far, once there is a finite one.")


class JobState(Output):
    """What the store knows of a job."""

    id: str = Field(description="The job's ID.")
    kind: str = Field(description="What it computes.")
    title: str | None = Field(description="Its request's `title`, or its fit's, or else the place of its data.")
    parent: str | None = Field(description="The ID of the job that this one is a part of.")
    status: Status = Field(
        description="A forecast stays `queued` while it waits for its fit, and a parent `running` for its children."
    )
    progress: float = Field(description="An estimate of the share done, from 0 to 1.")
    search: SearchProgress | None = Field(description="The search's last report, while the job runs.")
    compiling: bool = Field(False, description="Whether it waits for the compiler, as a model's first job does.")
    attempts: int = Field(description="How many times a worker has taken it up.")
    created_at: dt.datetime = Field(description="When it was accepted.")
    started_at: dt.datetime | None = Field(description="When a worker first took it up.")
    finished_at: dt.datetime | None = Field(description="When it ended.")
    error: JobError | None = Field(description="Why it failed.")

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")
