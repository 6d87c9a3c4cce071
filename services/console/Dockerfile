# Every Python image starts with the same lines, so those layers are built and stored once.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}
RUN apt-get update -qq && apt-get install -qq --no-install-recommends python3-pip && rm -r /var/lib/apt/lists/*
COPY constraints.txt broker/await-password /opt/chargebed/
ENV PYTHONPATH=/opt/chargebed PYTHONSAFEPATH=1 PYTHONUNBUFFERED=1 CHARGEBED_HEALTH_FILE=/tmp/healthy \
    PIP_CONSTRAINT=/opt/chargebed/constraints.txt PIP_BREAK_SYSTEM_PACKAGES=1 PIP_NO_CACHE_DIR=1 PIP_QUIET=1 \
    PIP_ROOT_USER_ACTION=ignore
HEALTHCHECK CMD find "$CHARGEBED_HEALTH_FILE" -newermt '-30 seconds' | grep -q .
ENTRYPOINT ["sh", "/opt/chargebed/await-password"]
RUN pip install msgspec paho-mqtt

# The grid's layer: the console checks a feeder with OpenDSS before it hands it over.
RUN pip install --no-compile dss-python dss-python-backend numpy opendssdirect.py && python3 -c 'import opendssdirect'
RUN pip install --no-compile \
    charset-normalizer cloudpickle defusedxml fastapi jinja2 openpyxl pandas plotly pydantic pyyaml rich tzdata uvicorn \
    && python3 -c 'import fastapi, jinja2, pandas, rich.progress, rich.table, uvicorn, yaml'
ARG EXTRA_PACKAGES
RUN [ -z "$EXTRA_PACKAGES" ] || pip install $EXTRA_PACKAGES
COPY pyproject.toml services/core charger-sim coordinator grid-sim services/console /opt/chargebed/
# A run folder records chargebed's version, which it takes from the package's metadata.
RUN cd /opt/chargebed && mkdir chargebed.dist-info \
    && sed -n 's/^version = "\(.*\)"$/Name: chargebed\nVersion: \1/p' pyproject.toml >chargebed.dist-info/METADATA \
    && python3 -m compileall -q . && chmod -R a+rX .
HEALTHCHECK --interval=15s --start-period=120s CMD ["bash", "-c", \
    "exec 3<>/dev/tcp/127.0.0.1/8000 && printf 'GET /api/health HTTP/1.0\\r\\nHost: 127.0.0.1\\r\\n\\r\\n' >&3 && grep -q '^HTTP/1.. 200' <&3"]
USER 65534:65534
CMD ["bash", "/opt/chargebed/start-console"]
