# A scheduler and workers on a private network. No port is published: see docs/guides/clusters.md.
#   DISTOI_USER=$(id -u) docker compose -f deploy/compose.yaml run --build submit sweeps/methods.toml
#   docker compose -f deploy/compose.yaml down
name: distoi

x-distoi: &distoi
  image: distoi:1.2.0
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true

services:
  scheduler:
    <<: *distoi
    command: [dask, scheduler, --dashboard-address, ":8787"]
    # For the dashboard, on this machine only:
    # ports: ["127.0.0.1:8787:8787"]

  worker:
    <<: *distoi
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GB, --no-dashboard]
    depends_on: [scheduler]
    restart: unless-stopped
    volumes: ["scratch:/scratch"]
    deploy:
      replicas: 2

  submit:
    <<: *distoi
    profiles: [submit]
    entrypoint: [distoi, submit, --scheduler, "tcp://scheduler:8786"]
    user: "${DISTOI_USER:-1000}"
    depends_on: [worker]
    volumes: ["..:/work"]

volumes:
  scratch:
