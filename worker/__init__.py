"""Jobs: their schemas, their store, and the Celery worker that computes them."""
