FROM python:3.11.13-slim-bookworm

# The compiler is for dtaidistance, which has no wheel for Linux on ARM.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl gcc libc6-dev libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 50000 airflow \
    && install --directory --owner airflow /opt/airflow /opt/airflow/logs

COPY requirements.txt pyproject.toml README.md LICENSE /opt/shelfcast/
COPY dags /opt/shelfcast/dags
COPY plugins /opt/shelfcast/plugins
COPY include /opt/shelfcast/include
RUN pip install --no-cache-dir --constraint /opt/shelfcast/requirements.txt "/opt/shelfcast[cluster]"

# By number, since Kubernetes cannot check a name against `runAsNonRoot`.
USER 50000
ENV AIRFLOW_HOME=/opt/airflow
WORKDIR /opt/airflow
