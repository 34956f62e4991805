# docker compose up --build --detach
# Settings go in a file .env beside this one: see deploy/cpcscreen.env.example.

x-service: &service
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim}
      WHEELS: ${WHEELS:-}
  # For Dask's settings, which are too many to name. A plain `.env` here would make that file compulsory.
  env_file: ${SETTINGS_FILE:-deploy/cpcscreen.env.example}
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# A name with no value is passed on from .env or from the shell.
x-settings: &settings
  CPCSCREEN_ADMIN_TOKEN:
  CPCSCREEN_PROXY_SECRET:
  CPCSCREEN_PROXY_USER_HEADER:
  CPCSCREEN_PROXY_ADDS_USERS:
  CPCSCREEN_ROOT_PATH:
  CPCSCREEN_IMPORT_DIRS:
  CPCSCREEN_MAX_UPLOAD:
  CPCSCREEN_MAX_USER_DISK:
  CPCSCREEN_MAX_USER_JOBS:
  CPCSCREEN_RUNNING_JOBS:
  CPCSCREEN_RUNNING_IMPORTS:
  CPCSCREEN_LOW_DISK:
  CPCSCREEN_MAX_SAMPLES:
  CPCSCREEN_MAX_FEATURES:
  CPCSCREEN_MAX_LINE_BYTES:
  CPCSCREEN_MAX_UNPACKED_BYTES:
  CPCSCREEN_MAX_SHEET_BYTES:

# Whoever reaches the scheduler can run code on the workers, and accounts on the host can reach it.
x-encryption: &encryption
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: ${DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION:-True}
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: ${DASK_DISTRIBUTED__COMM__TLS__CA_FILE:-/keys/dask.crt}
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: ${DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT:-/keys/dask.crt}
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: ${DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY:-/keys/dask.key}
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: ${DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT:-/keys/dask.crt}
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: ${DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY:-/keys/dask.key}
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: ${DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT:-/keys/dask.crt}
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: ${DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY:-/keys/dask.key}

x-no-secrets: &no-secrets
  CPCSCREEN_ADMIN_TOKEN: ""
  CPCSCREEN_PROXY_SECRET: ""
  CPCSCREEN_TOKEN: ""

x-health: &health
  interval: 30s
  timeout: 20s
  retries: 3
  start_period: 90s

services:
  # It runs once before the others start, to check the settings and to make the cluster's keys.
  # `docker compose run --rm admin backup NAME` and `restore NAME` run in it too.
  admin:
    <<: *service
    entrypoint: [cpcscreen]
    command: [prepare-compose, "/project/${SETTINGS_FILE:-.env}", /keys]
    environment:
      <<: [*settings, *encryption]
      CPCSCREEN_DATA_DIR: /data
      CPCSCREEN_WORKERS:
      CPCSCREEN_WORKER_MEMORY:
      WORKER_MEMORY:
    restart: "no"
    # It reads files of the host's account and of the server's, and gives each what it writes for them.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE]
    security_opt: ["no-new-privileges:true", "label:disable"]
    network_mode: none
    working_dir: /backups
    volumes: ["data:/data", "${KEYS_DIR:-keys}:/keys", "${BACKUP_DIR:-./backups}:/backups", ".:/project:ro"]

  api:
    <<: *service
    command: [cpcscreen, serve, --data-dir, /data, --host, 0.0.0.0, --port, "8000", --scheduler, "tls://scheduler:8786"]
    environment:
      <<: [*settings, *encryption]
      # These two shape the service `worker`.
      CPCSCREEN_WORKERS: ""
      CPCSCREEN_WORKER_MEMORY: ""
    ports: ["${PUBLISH_ON:-127.0.0.1:8000}:8000"]
    networks: [default, cluster]
    volumes:
      - data:/data
      - ${KEYS_DIR:-keys}:/keys:ro
      - ${CPCSCREEN_IMPORT_DIRS:-nothing}:${CPCSCREEN_IMPORT_DIRS:-/nothing}:ro
    mem_limit: ${API_MEMORY:-4g}
    stop_grace_period: 40s
    depends_on: [scheduler]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/healthz', timeout=15)"]

  scheduler:
    <<: *service
    command: [dask, scheduler, --interface, eth0, --protocol, tls, --port, "8786",
              --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    environment:
      <<: [*no-secrets, *encryption]
      # How long a worker that is cut off can hold a job's tasks. Dask would wait five minutes.
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: ${DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL:-60s}
    networks: [cluster]
    volumes: ["${KEYS_DIR:-keys}:/keys:ro"]
    # It needs no data, and would get a new volume at each start.
    tmpfs: [/data]
    mem_limit: 1g
    depends_on:
      admin: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8787/health', timeout=15)"]

  worker:
    <<: *service
    # 1.0 is all of the container's memory. Dask's own choice would divide that by the host's cores.
    command: [dask, worker, "tls://scheduler:8786", --interface, eth0, --protocol, tls, --nthreads, "1",
              --memory-limit, "${CPCSCREEN_WORKER_MEMORY:-1.0}", --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    environment:
      <<: [*no-secrets, *encryption]
    deploy:
      replicas: ${CPCSCREEN_WORKERS:-1}
    networks: [cluster]
    volumes: ["data:/data", "${KEYS_DIR:-keys}:/keys:ro"]
    mem_limit: ${WORKER_MEMORY:-2g}
    depends_on: [scheduler]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8790/health', timeout=15)"]

networks:
  cluster:
    internal: true

volumes:
  data:
  keys:
  # Mounted where no folder is given for imports.
  nothing:
