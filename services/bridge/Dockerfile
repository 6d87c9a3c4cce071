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

COPY services/bridge/requirements.txt /opt/bridge.txt
RUN pip install -r /opt/bridge.txt
ARG EXTRA_PACKAGES
RUN [ -z "$EXTRA_PACKAGES" ] || pip install $EXTRA_PACKAGES
COPY services/core charger-sim services/bridge /opt/chargebed/
RUN python3 -m compileall -q /opt/chargebed && chmod -R a+rX /opt/chargebed
USER 65534:65534
CMD ["sh", "/opt/chargebed/start-bridge"]
