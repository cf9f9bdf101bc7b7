"""A Celery task that does nothing, with its result in the same store. Run as a module, this is its worker."""

import sys

from celery import Celery


def nothing():
    pass


def empty_task(redis_url):
    url = redis_url.replace("unix://", "redis+socket://")
    app = Celery("empty", broker=url, backend=url)
    return app.task(name="nothing")(nothing)


if __name__ == "__main__":
    options = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True, "quiet": True}
    empty_task(sys.argv[1]).app.Worker(pool="solo", **options).start()
