# From the repository's root: docker build -f deploy/Dockerfile -t perpmaker .
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# For a network that re-signs TLS. Neither reaches the last stage.
ARG PIP_CERT
ARG SSL_CERT_FILE
# The compiler for the hot modules, in this stage alone. Empty: the image is plain Python.
ARG BUILD_PACKAGES="gcc libc6-dev"
RUN if [ -n "$BUILD_PACKAGES" ]; then \
        apt-get update -qq && apt-get install -y -qq --no-install-recommends $BUILD_PACKAGES; \
    fi
ENV UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1 UV_PYTHON=/opt/app/bin/python PATH=/opt/tools/bin:$PATH
WORKDIR /source

# The dependencies come first, in a layer that a change to our code leaves cached.
COPY pyproject.toml deploy/constraints.txt ./
RUN python3 -m venv /opt/tools \
    && python3 -m venv --without-pip /opt/app \
    && pip install --quiet --no-cache-dir --disable-pip-version-check --constraint constraints.txt uv \
    && uv pip install --quiet --constraint constraints.txt --requirement pyproject.toml
COPY . .
# With a compiler asked for, a failure to compile is an error, and not a slower image.
RUN PERPMAKER_COMPILE=${BUILD_PACKAGES:+1} uv pip install --quiet --no-deps . \
    && install -m 644 deploy/healthcheck.py /opt/app/healthcheck.py

FROM ${BASE}
RUN groupadd --gid 10001 perpmaker \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /state --shell /usr/sbin/nologin perpmaker \
    && install -d -o 10001 -g 10001 -m 700 /state
COPY --from=build /opt/app /opt/app
# These outrank a configuration file, which so cannot move the state off the volume, or the port
# away from the health check.
ENV PATH=/opt/app/bin:$PATH PERPMAKER_STATE_DIR=/state/run PERPMAKER_METRICS_PORT=9464
USER 10001:10001
WORKDIR /state
VOLUME /state
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s --retries=3 \
    CMD ["python3", "-I", "-S", "/opt/app/healthcheck.py"]
# The daemon pulls its quotes and finishes its hedges on this. Allow it 30 s: --stop-timeout 30.
STOPSIGNAL SIGTERM
ENTRYPOINT ["perpmaker"]
CMD ["run"]
