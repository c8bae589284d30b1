# From the root of the checkout: docker build -f deploy/Dockerfile -t precede .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY engine engine
COPY migrations migrations
COPY monitor monitor
COPY precede precede
RUN python -m venv /opt/precede \
    && /opt/precede/bin/pip install --no-cache-dir --constraint constraints.txt '.[notify]'

FROM python:3.12-slim
RUN useradd --uid 10001 --home-dir /var/lib/precede --create-home precede
COPY --from=build /opt/precede /opt/precede
ENV PATH=/opt/precede/bin:$PATH \
    PRECEDE_HTTP=0.0.0.0:8000 \
    PRECEDE_KEY=/var/lib/precede/checkpoint.key
USER 10001
WORKDIR /var/lib/precede
VOLUME /var/lib/precede
EXPOSE 8000
# Only that the port is open, as it may speak TLS. /readyz says more.
HEALTHCHECK CMD ["python", "-c", "import socket; socket.create_connection(('127.0.0.1', 8000), 3)"]
ENTRYPOINT ["precede"]
CMD ["serve"]
