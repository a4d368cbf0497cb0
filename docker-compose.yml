# docker compose up                          the service on a CPU, at 127.0.0.1:8000
# docker compose --profile gpu up gpu        the service on a GPU, at 127.0.0.1:8001
# docker compose --profile cluster up head   a scheduler, two workers and the service, at 127.0.0.1:8002;
#                                            make the certificates first, as docs/operations.md shows
x-container: &container
  build: {context: ., target: cpu}
  init: true
  restart: unless-stopped

# The ports are published on loopback only, so keys are optional. Set them before you publish any wider.
x-access: &access
  ASIAN_PRICER_NO_AUTH: "true"
  ASIAN_PRICER_API_KEYS: ${ASIAN_PRICER_API_KEYS:-}

x-tls: &tls
  ASIAN_PRICER_TLS_CA: /certs/ca.pem
  ASIAN_PRICER_TLS_CERT: /certs/node.pem
  ASIAN_PRICER_TLS_KEY: /certs/node.key

services:
  pricer:
    <<: *container
    environment: *access
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["jobs:/data"]

  gpu:
    <<: *container
    profiles: [gpu]
    build: {context: ., target: gpu}
    environment: *access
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
    environment: *tls
    volumes: ["./certs:/certs:ro"]
    healthcheck: {disable: true}
    depends_on: [scheduler]
    deploy: {replicas: 2}

  head:
    <<: *container
    profiles: [cluster]
    command: [serve, --scheduler, "tls://scheduler:8786"]
    environment:
      <<: [*access, *tls]
    ports: ["127.0.0.1:8002:8000"]
    volumes: ["cluster-jobs:/data", "./certs:/certs:ro"]
    depends_on: [scheduler, worker]

volumes:
  jobs:
  gpu-jobs:
  cluster-jobs:
  kernels:
