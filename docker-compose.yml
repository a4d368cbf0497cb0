# docker compose up                          the service on a CPU, at 127.0.0.1:8000
# docker compose --profile gpu up gpu        the service on a GPU, at 127.0.0.1:8001
# docker compose --profile cluster up head   a scheduler, two workers and the service, at 127.0.0.1:8002;
#                                            make the certificates first, as docs/operations.md shows
x-container: &container
  build: {context: ., target: cpu}
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]

# A setting with no value is passed on from your environment or from a .env file.
x-limits: &limits
  ASIAN_PRICER_LOG_LEVEL:
  ASIAN_PRICER_MAX_FIXINGS:
  ASIAN_PRICER_MAX_ASSETS:
  ASIAN_PRICER_MAX_FUTURES:
  ASIAN_PRICER_MAX_SMILE_QUOTES:
  ASIAN_PRICER_MAX_UNDERLYINGS:
  ASIAN_PRICER_MAX_TRADES:
  ASIAN_PRICER_MAX_SCENARIOS:
  ASIAN_PRICER_MAX_VOLATILITY:
  ASIAN_PRICER_MAX_RATE:
  ASIAN_PRICER_MAX_EXPIRY:
  ASIAN_PRICER_MAX_GRID_BYTES:
  ASIAN_PRICER_MAX_UNPACKED_BYTES:
  ASIAN_PRICER_MAX_JSON_DEPTH:

# The ports are published on loopback only, so keys are optional. Set them before you publish any wider.
x-settings: &settings
  <<: *limits
  ASIAN_PRICER_NO_AUTH: ${ASIAN_PRICER_NO_AUTH:-true}
  ASIAN_PRICER_THREADS:
  ASIAN_PRICER_API_KEYS:
  ASIAN_PRICER_NAMED_API_KEYS:
  ASIAN_PRICER_ALLOWED_HOSTS:
  ASIAN_PRICER_MAX_BODY_BYTES:
  ASIAN_PRICER_MAX_HELD_BYTES:
  ASIAN_PRICER_MAX_UPLOAD_SECONDS:
  ASIAN_PRICER_MAX_SYNC_SECONDS:
  ASIAN_PRICER_MAX_SYNC_SIMULATIONS:
  ASIAN_PRICER_MAX_INTAKE_SECONDS:
  ASIAN_PRICER_MAX_CALL_BYTES:
  ASIAN_PRICER_WORKERS:
  ASIAN_PRICER_MAX_QUEUE:
  ASIAN_PRICER_RETENTION_DAYS:
  ASIAN_PRICER_CHUNK_DEADLINE_SECONDS:
  ASIAN_PRICER_CHUNK_ATTEMPTS:

x-tls: &tls
  ASIAN_PRICER_TLS_CA: /certs/ca.pem
  ASIAN_PRICER_TLS_CERT: /certs/node.pem
  ASIAN_PRICER_TLS_KEY: /certs/node.key

services:
  pricer:
    <<: *container
    environment: *settings
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["jobs:/data"]

  gpu:
    <<: *container
    profiles: [gpu]
    build: {context: ., target: gpu}
    environment: *settings
    ports: ["127.0.0.1:8001:8000"]
    volumes: ["gpu-jobs:/data", "kernels:/cache"]
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

  scheduler:
    <<: *container
    profiles: [cluster]
    entrypoint: [dask, scheduler]
    command: >-
      --host scheduler --port 8786 --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0
      --tls-ca-file /certs/ca.pem --tls-cert /certs/node.pem --tls-key /certs/node.key
    environment:
      DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: "[]"
      DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    volumes: ["./certs:/certs:ro"]
    healthcheck: {disable: true}

  worker:
    <<: *container
    profiles: [cluster]
    entrypoint: [sh, -c, 'exec asian-pricer worker tls://scheduler:8786 --host "$$(hostname -i)"']
    environment:
      <<: [*limits, *tls]
    volumes: ["./certs:/certs:ro"]
    healthcheck: {disable: true}
    depends_on: [scheduler]
    deploy: {replicas: 2}

  head:
    <<: *container
    profiles: [cluster]
    command: [serve, --scheduler, "tls://scheduler:8786"]
    environment:
      <<: [*settings, *tls]
    ports: ["127.0.0.1:8002:8000"]
    volumes: ["cluster-jobs:/data", "./certs:/certs:ro"]
    depends_on: [scheduler, worker]

volumes:
  jobs:
  gpu-jobs:
  cluster-jobs:
  kernels:
