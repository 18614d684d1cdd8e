# One image for the xApp, the rApp and the emulator. Build it from the repository's root.
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY shared shared
COPY services services
COPY deploy/slim.sh ./
RUN python -m venv /opt/aerocell && /opt/aerocell/bin/pip install --no-cache-dir ".[ric]" \
    && sh slim.sh /opt/aerocell

FROM python:3.12-slim
COPY --from=build /opt/aerocell /opt/aerocell
RUN useradd --no-log-init --uid 10001 --create-home aerocell \
    && install -d -o aerocell /data /var/cache/aerocell
USER 10001
ENV PATH="/opt/aerocell/bin:$PATH" \
    NUMBA_CACHE_DIR=/var/cache/aerocell \
    PYTHONUNBUFFERED=1
# On another processor than the builder's, the first start compiles the kernels again.
RUN python -m aerocell.runtime.kernels
EXPOSE 4560 4561 8080 8081 36421
ENTRYPOINT ["aerocell"]
CMD ["--help"]
