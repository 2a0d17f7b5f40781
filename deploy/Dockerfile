# From a checkout:  docker build -f deploy/Dockerfile -t peeropt .
# BASE is any image with a shell and Python 3.11 or later, with venv.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
COPY . /source
# If the context has a folder of wheels, everything comes from there and no index is asked.
RUN python3 -m venv /opt/peeropt \
 && if [ -d /source/wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheels; fi \
 && /opt/peeropt/bin/pip install --no-cache-dir --disable-pip-version-check /source

FROM ${BASE}
COPY --from=build /opt/peeropt /opt/peeropt
ENV PATH=/opt/peeropt/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["peeropt"]
CMD ["--help"]
