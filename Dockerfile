# docker build --target cpu -t millifix .
# docker build --target cuda -t millifix:cuda .

FROM python:3.12-slim AS base
RUN useradd --uid 10001 --create-home millifix \
    && install -d -o millifix -g millifix -m 700 /var/lib/millifix /var/cache/millifix
# Kernels are compiled at the first start, for the processor that runs them, and kept in the cache.
ENV MILLIFIX_HOST=0.0.0.0 \
    MILLIFIX_DATA_DIR=/var/lib/millifix \
    MILLIFIX_LOG_FORMAT=json \
    NUMBA_CACHE_DIR=/var/cache/millifix/numba \
    PYTHONUNBUFFERED=1
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY millifix /src/millifix
COPY workers /src/workers
COPY app /src/app
COPY migrations /src/migrations
# Such as supl.
ARG EXTRAS=
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src${EXTRAS:+[$EXTRAS]}"
WORKDIR /var/lib/millifix
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ.get('MILLIFIX_PORT', 8000)), timeout=4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["millifix"]

# The host supplies the driver, through the NVIDIA Container Toolkit.
FROM base AS cuda
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[cuda12]"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    CUPY_CACHE_DIR=/var/cache/millifix/cupy
USER 10001
# A worker listens on no port.
HEALTHCHECK NONE
CMD ["worker", "--backend", "cuda"]

# Last, so that it is the default.
FROM base AS cpu
USER 10001
CMD ["serve"]
