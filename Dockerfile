ARG BASE=docker.io/library/python:3.11-slim-bookworm


# Only ever mounted, so that the image keeps no second copy of the code.
FROM scratch AS source
COPY . /


FROM ${BASE} AS service

# The two secrets are optional. They lead pip to a private index, and stay out of every layer.
RUN --mount=type=bind,from=source,target=/mnt \
    --mount=type=secret,id=pip.conf,target=/etc/pip.conf --mount=type=secret,id=pip.crt \
    python -m venv --without-pip /opt/adalloc \
    && pip --python /opt/adalloc install --no-cache-dir \
        --constraint /mnt/requirements.lock /mnt \
    && find /opt/adalloc -type d -name tests -prune -exec rm -r {} + \
    && /opt/adalloc/bin/adalloc compile \
    && useradd --uid 10001 --no-create-home adalloc \
    && install --directory --owner adalloc /data \
    && install --directory /app \
    && cp -r /mnt/config /app

# The kernels of the service and the job are beside the code. A replay keeps its own in /data/cache.
ENV PATH=/opt/adalloc/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    XDG_CACHE_HOME=/data/cache \
    ADALLOC_HOST=0.0.0.0 \
    ADALLOC_DATA_DIR=/data \
    ADALLOC_DRAIN_FOR=5s
WORKDIR /app
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/readyz', timeout=2)"]
ENTRYPOINT ["adalloc"]
CMD ["serve"]


FROM service AS locust
USER root
RUN --mount=type=bind,from=source,target=/mnt \
    --mount=type=secret,id=pip.conf,target=/etc/pip.conf --mount=type=secret,id=pip.crt \
    pip --python /opt/adalloc install --no-cache-dir \
        --constraint /mnt/requirements.lock '/mnt[loadtest]'
USER 10001
HEALTHCHECK NONE
CMD ["loadtest"]


# What a build without a target gets.
FROM service
