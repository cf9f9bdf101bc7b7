# EPIFIT_API_KEYS=KEY docker compose up --build --scale worker=4

x-epifit: &epifit
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  read_only: true
  # One cache, so that a model is compiled once for all workers and outlasts their containers.
  volumes: [kernels:/home/epifit/.cache/epifit]
  networks: [store]
  environment: &environment
    EPIFIT_REDIS_URL: redis://redis:6379/0
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *epifit
    command: [epifit, api, --host, 0.0.0.0, --port, "8000"]
    mem_limit: 4g
    networks: [store, default]
    environment:
      <<: *environment
      EPIFIT_API_KEYS: ${EPIFIT_API_KEYS:?Set it to a secret of 16 characters or more}
    # Keys travel in the clear, so put a TLS proxy in front before publishing beyond loopback.
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *epifit
    command: [epifit, worker, --workers, "1"]
    # Above EPIFIT_MAX_WORKER_BYTES, so that a job too large fails with a reason and is not killed.
    mem_limit: 5g
    healthcheck:
      test: [CMD, epifit, worker, --check]
      interval: 30s
      timeout: 10s
      start_period: 30s

  redis:
    image: redis:7.4
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "",
      --maxmemory, 2gb, --maxmemory-policy, noeviction]
    # Twice its maxmemory and some more, for when it rewrites its file.
    mem_limit: 5g
    networks: [store]
    volumes: [jobs:/data]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      timeout: 3s

networks:
  store:
    internal: true

volumes:
  jobs:
  kernels:
