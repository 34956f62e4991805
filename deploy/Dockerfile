# Build from the repository's root: docker build -f deploy/Dockerfile .
# Any Debian-like image with Python 3.12 or 3.13 and its venv module will do.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
# To build with no internet: `wheels`, or a folder in it, with a wheel for each line of constraints.txt.
ARG WHEELS=
COPY deploy/constraints.txt ${WHEELS:-deploy/constraints.txt} /wheels/
RUN python3 -m venv /opt/cpcscreen \
    && /opt/cpcscreen/bin/pip install --no-cache-dir --disable-pip-version-check --no-deps \
        ${WHEELS:+--no-index --find-links /wheels} --requirement /wheels/constraints.txt

FROM ${BASE_IMAGE}
COPY --from=build /opt/cpcscreen /opt/cpcscreen
ENV PATH=/opt/cpcscreen/bin:$PATH NUMBA_CACHE_DIR=/var/cache/cpcscreen CPCSCREEN_DATA_DIR=/data IN_CPCSCREEN_IMAGE=1
# A new volume takes its owner and mode from /data.
RUN useradd --uid 10001 --create-home cpcscreen && install -d -o cpcscreen -g cpcscreen -m 700 /data $NUMBA_CACHE_DIR
COPY pyproject.toml README.md /source/
COPY cpcscreen /source/cpcscreen
COPY engine /source/engine
COPY service /source/service
COPY storage /source/storage
RUN pip install --no-cache-dir --disable-pip-version-check --no-index --no-build-isolation /source && rm -r /source
USER 10001
WORKDIR /home/cpcscreen
# So that no job waits for the compiler. On another kind of processor, each container compiles again.
RUN python -m cpcscreen._compiling
VOLUME /data
EXPOSE 8000
CMD ["cpcscreen", "serve", "--host", "0.0.0.0"]
