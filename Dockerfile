FROM python:3.13-slim

ENV PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/data/kernels \
    ADALLOC_HOST=0.0.0.0 \
    ADALLOC_DATA_DIR=/data

WORKDIR /app
COPY . .
RUN pip install --no-cache-dir --constraint requirements.lock '.[loadtest]' \
    && useradd --uid 10001 --no-create-home adalloc \
    && install --directory --owner adalloc /data

USER 10001
VOLUME /data
EXPOSE 8000

# The first start compiles the kernels.
HEALTHCHECK --interval=10s --timeout=3s --start-period=90s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/readyz', timeout=2)"]

ENTRYPOINT ["adalloc"]
CMD ["serve", "--campaigns", "config/campaigns.yaml"]
