# CuPy, NVRTC and the CUDA runtime come as wheels, so the small base image is enough.
ARG BASE=nvidia/cuda:12.9.1-base-ubuntu24.04

FROM ${BASE} AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml CMakeLists.txt README.md ./
COPY kernels kernels
COPY lestereo_gpu lestereo_gpu
# For example: --build-arg EXTRAS=mccnn,cluster
ARG EXTRAS=""
RUN python3 -m venv /opt/lestereo \
    && /opt/lestereo/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM ${BASE}
# NVIDIA's images carry cuda-compat, which replaces an older driver's library. Only data-centre
# cards support that: on a GeForce, CUDA then fails with error 804.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/* /usr/local/cuda*/compat \
    && install -d -m 1777 /data /cache
COPY --from=build /opt/lestereo /opt/lestereo
# A user given with --user has no home, so caches go where anyone can write. Any CUDA 12 driver
# runs our cubins, so the base image's demand for the newest one is relaxed.
ENV PATH=/opt/lestereo/bin:$PATH \
    HOME=/cache \
    XDG_CACHE_HOME=/cache \
    CUPY_CACHE_DIR=/cache/cupy \
    NVIDIA_REQUIRE_CUDA="cuda>=12.0"
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["lestereo-gpu"]
CMD ["--help"]
