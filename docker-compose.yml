# EPIFIT_API_KEYS=KEY docker compose up --build --scale worker=4

x-epifit: &epifit
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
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
    healthcheck:
      test: [CMD, epifit, worker, --check]
      interval: 30s
      timeout: 10s
      start_period: 30s

  redis:
    image: redis:7.4
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --save, ""]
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
