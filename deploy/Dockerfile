# From the project's root: docker build --file deploy/Dockerfile --tag distoi:1.2.0 .
# A submitter outside the image must have the same version of Python.
ARG PYTHON=3.12
FROM python:${PYTHON}-slim

WORKDIR /source
COPY pyproject.toml README.md ./
COPY distoi distoi
# The versions are those of pyproject.toml.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[s3,search]" && useradd --create-home --uid 1000 distoi \
    && install -d -o distoi /work /scratch

USER 1000
WORKDIR /work
ENV NUMBA_CACHE_DIR=/tmp/numba NUMBA_NUM_THREADS=1 MPLCONFIGDIR=/tmp/matplotlib
CMD ["distoi", "--help"]
