# From the repository's root:  docker build --file deploy/Dockerfile --tag sketchd .

FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends build-essential
RUN python -m venv /opt/sketchd
WORKDIR /source
COPY pyproject.toml setup.py MANIFEST.in README.md ./
COPY sketches sketches
COPY daemon daemon
RUN /opt/sketchd/bin/pip install --no-cache-dir '.[avro,protobuf,msk,dashboard,demo]'

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin sketchd \
    && install --directory --owner sketchd --group sketchd /var/lib/sketchd
COPY --from=build /opt/sketchd /opt/sketchd
# The last two are the defaults of http.listen and checkpoint.directory.
ENV PATH=/opt/sketchd/bin:$PATH SKETCHD_LISTEN=0.0.0.0:9753 STATE_DIRECTORY=/var/lib/sketchd
USER 10001:10001
EXPOSE 9753
ENTRYPOINT ["sketchd"]
CMD ["run", "/etc/sketchd/sketchd.yaml"]
