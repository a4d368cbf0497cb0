# docker build --target cpu .    or    docker build --target gpu [--build-arg CUDA_EXTRA=cuda12] .
# tests/packaging/test_container.py replays these RUN lines in a clean folder.
FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY pyproject.toml setup.py constraints.txt README.md ./
COPY asian_pricer asian_pricer
COPY gpu_kernels gpu_kernels
COPY cpu_fallback cpu_fallback
COPY service service
RUN python -m pip wheel --no-cache-dir --no-deps --wheel-dir /wheels . && cp constraints.txt /wheels

FROM python:3.11-slim-bookworm AS base
COPY --from=build /wheels /wheels
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir -c /wheels/constraints.txt "$(echo /wheels/*.whl)[cluster]"
# An install with no compiled core succeeds, but an image without one would be a slow surprise.
RUN /opt/venv/bin/python -P -c "import cpu_fallback.simd as simd; simd.load()"
RUN useradd --uid 10001 --create-home pricer && install -d -o pricer -g pricer /data /cache
ENV PATH=/opt/venv/bin:$PATH ASIAN_PRICER_HOST=0.0.0.0 ASIAN_PRICER_DATA_DIR=/data CUPY_CACHE_DIR=/cache/cupy
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:%s/readyz' % os.environ.get('ASIAN_PRICER_PORT', 8000))"]
ENTRYPOINT ["asian-pricer"]
CMD ["serve"]

# The CUDA libraries come from pip, and the driver from the NVIDIA Container Toolkit.
FROM base AS gpu
ARG CUDA_EXTRA=cuda13
RUN /opt/venv/bin/pip install --no-cache-dir -c /wheels/constraints.txt "$(echo /wheels/*.whl)[$CUDA_EXTRA]"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility ASIAN_PRICER_REQUIRE_GPU=true
USER 10001

FROM base AS cpu
USER 10001
