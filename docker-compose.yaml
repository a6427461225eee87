# Airflow with Celery workers that share nothing but S3. Start with `make .env && docker compose up --detach`.
# tests/system/test_celery.py runs Airflow with this file's environment and commands.
name: shelfcast

x-airflow: &airflow
  image: shelfcast:0.1.0
  pull_policy: never  # `setup` builds it
  init: true  # so that signals reach Airflow, and ended processes are reaped
  stop_grace_period: 30s
  environment: &environment
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__AUTH_MANAGER: airflow.providers.fab.auth_manager.fab_auth_manager.FabAuthManager
    AIRFLOW__CORE__DAGS_FOLDER: /opt/shelfcast/dags
    AIRFLOW__CORE__PLUGINS_FOLDER: /opt/shelfcast/plugins
    AIRFLOW__CORE__LOAD_EXAMPLES: "false"
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run make .env}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run make .env}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run make .env}
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg://airflow:${POSTGRES_PASSWORD:?run make .env}@postgres:5432/postgres
    AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg://airflow:${POSTGRES_PASSWORD}@postgres:5432/postgres
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?run make .env}@redis:6379/0
    # Redis hands a task out again after this many seconds, so it must exceed compute.task_minutes.
    AIRFLOW__CELERY_BROKER_TRANSPORT_OPTIONS__VISIBILITY_TIMEOUT: "86400"
    # A worker often sleeps for one heartbeat interval after a task has ended, so the interval is short.
    # More heartbeats may fail in return, so that a task outlives the same outage of the API server.
    AIRFLOW__WORKERS__MIN_HEARTBEAT_INTERVAL: "1"
    AIRFLOW__WORKERS__MAX_FAILED_HEARTBEATS: "15"
    AWS_ENDPOINT_URL: http://s3:8333
    AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?run make .env}
    AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?run make .env}
    AWS_DEFAULT_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"
    SHELFCAST_DATASETS: /opt/datasets
    SHELFCAST_STORE: s3://shelfcast
    OMP_NUM_THREADS: "1"  # per task; a worker's --concurrency times this should not exceed its cores
  volumes:
    - ./include/datasets:/opt/datasets:ro
    - logs:/opt/airflow/logs
  restart: unless-stopped
  depends_on:
    setup: {condition: service_completed_successfully}

x-health: &health {interval: 20s, timeout: 20s, retries: 5, start_period: 60s}

x-worker: &worker
  <<: *airflow
  stop_grace_period: 10m  # a worker finishes its running tasks first. Any that take longer are retried.
  depends_on:
    api-server: {condition: service_healthy}
  healthcheck:
    <<: *health
    test: [CMD-SHELL, "celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --destination celery@$$(hostname)"]

services:
  postgres:
    image: postgres:15.14-bookworm
    environment:
      POSTGRES_USER: airflow
      POSTGRES_DB: postgres
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: {<<: *health, test: [CMD, pg_isready, --host, 127.0.0.1, --username, airflow]}
    restart: unless-stopped

  redis:
    image: redis:7.2.10-bookworm
    command: [redis-server, --requirepass, "${REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes: ["redis:/data"]
    healthcheck: {<<: *health, test: [CMD-SHELL, "redis-cli ping | grep PONG"]}
    restart: unless-stopped

  s3:
    image: chrislusf/seaweedfs:4.48
    # Only the S3 port asks for a key, so the others stay inside the container.
    command: [server, -dir=/data, -s3, -ip=127.0.0.1, -ip.bind=127.0.0.1, -s3.ip.bind=0.0.0.0,
              -s3.port.iceberg=0, -s3.port.lance=0, -master.telemetry=false]
    stop_grace_period: 30s
    environment:
      AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY}
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY}
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["s3:/data"]
    healthcheck: {<<: *health, test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:8333/healthz"]}
    restart: unless-stopped

  # Creates or upgrades the database, the first user and the bucket.
  setup:
    <<: *airflow
    build: .  # here alone, since several builds of one tag at once can fail
    pull_policy: build
    environment:
      <<: *environment
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run make .env}
    command:
      - sh
      - -ec
      - |
        airflow db migrate
        airflow users create --username admin --password "$$ADMIN_PASSWORD" --role Admin --firstname Admin --lastname User --email admin@localhost
        python -c 'import boto3; s3 = boto3.client("s3"); s3.list_buckets().get("Buckets") or s3.create_bucket(Bucket="shelfcast")'
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}
      s3: {condition: service_healthy}

  api-server:
    <<: *airflow
    command: [airflow, api-server, --host, 0.0.0.0, --port, "8080"]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck: {<<: *health, test: [CMD, curl, --fail, "http://127.0.0.1:8080/api/v2/monitor/health"]}

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck: {<<: *health, test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]}

  scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    depends_on:
      api-server: {condition: service_healthy}
    healthcheck: {<<: *health, test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]}

  worker:
    <<: *worker
    command: [airflow, celery, worker, --queues, default, --concurrency, "2", --skip-serve-logs]

  # For datasets with `compute.neural_queue: gpu`: docker compose --profile gpu up
  gpu-worker:
    <<: *worker
    profiles: [gpu]
    command: [airflow, celery, worker, --queues, gpu, --concurrency, "1", --skip-serve-logs]
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: 1, capabilities: [gpu]}]

volumes:
  postgres:
  redis:
  s3:
  logs:
