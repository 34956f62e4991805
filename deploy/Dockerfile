# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/cpcscreen \
    && /opt/cpcscreen/bin/pip install --no-cache-dir --constraint /source/deploy/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/cpcscreen /opt/cpcscreen
# A new volume takes its owner and mode from this folder.
RUN useradd --uid 10001 --create-home cpcscreen && install -d -o cpcscreen -g cpcscreen -m 700 /data
ENV PATH=/opt/cpcscreen/bin:$PATH
USER 10001
WORKDIR /home/cpcscreen
VOLUME /data
EXPOSE 8000
CMD ["cpcscreen", "serve", "--data-dir", "/data", "--host", "0.0.0.0"]
