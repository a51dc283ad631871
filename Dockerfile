# docker build -t helmfx .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" helmfx run single-disk -n 2 -o out

# Real scalars are this image's default, and /dolfinx-env/bin comes first on its PATH.
FROM docker.io/dolfinx/dolfinx:v0.11.0

# tini passes on Ctrl-C and `docker stop`, which a container's first process would ignore.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends tini \
    && rm -rf /var/lib/apt/lists/*

# The name of DOLFINx's folder depends on the base image's Python, so that Python is asked for it.
RUN ln -s "$(python3 -c 'import importlib.util as u, pathlib; print(pathlib.Path(u.find_spec("dolfinx").origin).parents[1])')" /opt/dolfinx-packages

# The base image ends these two with a colon. That stands for the working folder, so a random.py or
# a library among the user's data would be loaded.
ENV PYTHONPATH=/opt/dolfinx-packages:/usr/local/lib \
    LD_LIBRARY_PATH=/usr/local/dolfinx-real/lib

COPY . /opt/helmfx
RUN /opt/helmfx/scripts/docker/install.sh

# Any user id may run the image, so nothing may need a home. The base image limits BLAS to one
# thread, which HELMFX_THREADS lifts for the semidefinite program.
ENV HOME=/tmp \
    HELMFX_THREADS=16
WORKDIR /data
RUN chmod 1777 /data
USER 1000:1000
ENTRYPOINT ["tini", "--", "helmfx"]
CMD ["--help"]
