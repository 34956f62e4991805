# docker compose up --build --detach --scale worker=4
# Settings go in a file .env beside this one: see deploy/cpcscreen.env.example.

x-service: &service
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim}
      WHEELS: ${WHEELS:-}
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 30s
  timeout: 20s
  retries: 3
  start_period: 90s

services:
  api:
    <<: *service
    command: [cpcscreen, serve, --data-dir, /data, --host, 0.0.0.0, --port, "8000", --scheduler, "tcp://scheduler:8786"]
    environment:
      CPCSCREEN_ADMIN_TOKEN: ${CPCSCREEN_ADMIN_TOKEN:-}
      CPCSCREEN_ROOT_PATH: ${CPCSCREEN_ROOT_PATH:-}
      CPCSCREEN_MAX_UPLOAD: ${CPCSCREEN_MAX_UPLOAD:-}
      CPCSCREEN_MAX_USER_DISK: ${CPCSCREEN_MAX_USER_DISK:-}
      CPCSCREEN_MAX_USER_JOBS: ${CPCSCREEN_MAX_USER_JOBS:-}
    ports: ["${PUBLISH_ON:-127.0.0.1:8000}:8000"]
    networks: [default, cluster]
    volumes: ["data:/data"]
    mem_limit: ${API_MEMORY:-4g}
    stop_grace_period: 40s
    depends_on: [scheduler]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/healthz', timeout=15)"]

  scheduler:
    <<: *service
    command: [dask, scheduler, --interface, eth0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    environment:
      # How long a worker that is cut off can hold a job's tasks. Dask would wait five minutes.
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 60s
    networks: [cluster]
    # It needs no data, and would get a new volume at each start.
    tmpfs: [/data]
    mem_limit: 1g
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8787/health', timeout=15)"]

  worker:
    <<: *service
    # 1.0 is all of the container's memory. Dask's own choice would divide that by the host's cores.
    command: [dask, worker, "tcp://scheduler:8786", --interface, eth0, --nthreads, "1", --memory-limit, "1.0",
              --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    networks: [cluster]
    volumes: ["data:/data"]
    mem_limit: ${WORKER_MEMORY:-2g}
    depends_on: [scheduler]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8790/health', timeout=15)"]

networks:
  # Whoever reaches the scheduler can run code on the workers, so this network has no way out.
  cluster:
    internal: true

volumes:
  data:
