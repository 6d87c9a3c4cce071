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
COPY services/core/requirements.txt /opt/core.txt
RUN pip install -r /opt/core.txt

# The console calls every other service's code, so it has their packages. The coordinator's layer is shared.
# Importing compiles the few modules that are used, out of thousands.
COPY coordinator/requirements.txt /opt/coordinator.txt
RUN pip install --no-compile -r /opt/coordinator.txt && python3 -c 'import cvxpy'
COPY grid-sim/requirements.txt /opt/grid.txt
COPY services/bridge/requirements.txt /opt/bridge.txt
COPY services/console/requirements.txt /opt/console.txt
RUN pip install --no-compile -r /opt/grid.txt -r /opt/bridge.txt -r /opt/console.txt \
    && python3 -c 'import fastapi, opendssdirect, pandas, rich.progress, uvicorn'
ARG EXTRA_PACKAGES
RUN [ -z "$EXTRA_PACKAGES" ] || pip install $EXTRA_PACKAGES
COPY pyproject.toml services/core charger-sim coordinator grid-sim services/bridge services/console /opt/chargebed/
# A run folder records chargebed's version, which it takes from the package's metadata.
RUN cd /opt/chargebed && mkdir chargebed.dist-info \
    && sed -n 's/^version = "\(.*\)"$/Name: chargebed\nVersion: \1/p' pyproject.toml >chargebed.dist-info/METADATA \
    && python3 -m compileall -q . && chmod -R a+rX .
HEALTHCHECK --interval=15s --start-period=120s CMD ["bash", "-c", \
    "exec 3<>/dev/tcp/127.0.0.1/8000 && printf 'GET /api/health HTTP/1.0\\r\\nHost: 127.0.0.1\\r\\n\\r\\n' >&3 && grep -q '^HTTP/1.. 200' <&3"]
USER 65534:65534
CMD ["bash", "/opt/chargebed/start-console"]
