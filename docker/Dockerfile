# Build from the repository's root: docker build -f docker/Dockerfile -t liuwu-fem .
# The base is any Debian or Ubuntu whose python3 is 3.12 or newer.
ARG BASE=debian:trixie-slim
FROM ${BASE}

LABEL org.opencontainers.image.title="liuwu-fem" \
      org.opencontainers.image.description="Cahn-Hilliard with dynamic boundary conditions" \
      org.opencontainers.image.licenses="MIT"

# Debian drops old versions from its archive, so pinned ones would break the build.
COPY scripts/debian-packages.txt /tmp/
# hadolint ignore=DL3008
RUN apt-get update \
    && xargs --arg-file=/tmp/debian-packages.txt apt-get install -y --no-install-recommends \
        ca-certificates python3 python3-dev python3-venv tini \
    && rm -rf /var/lib/apt/lists/* /tmp/debian-packages.txt

# HOME and the caches must be writable for whichever user --user names.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    LIUWU_CACHE=/opt/cache/forms \
    MPLCONFIGDIR=/opt/cache/matplotlib

# The large wheels come first, so that a change to the source does not fetch them again.
COPY constraints.txt /opt/source/
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --constraint /opt/source/constraints.txt \
        dolfinx-solver-real gmsh pyvista scipy

COPY . /opt/source/
RUN pip install --no-cache-dir --constraint /opt/source/constraints.txt "/opt/source[dolfinx]" \
    && install /opt/source/docker/liuwu-demo /usr/local/bin/ \
    && /opt/source/docker/warm_cache.sh \
    && chmod -R a+rwX /opt/cache \
    && useradd --uid 1000 --home-dir /tmp liuwu \
    && install -d -m 1777 /data

USER 1000
WORKDIR /data
ENTRYPOINT ["tini", "--"]
CMD ["liuwu-demo"]
