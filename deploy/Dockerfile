# From the project's root: docker build --file deploy/Dockerfile --target worker --tag hybridcast-worker .

FROM python:3.11-slim AS base
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1
# Torch looks up the user's name, and matplotlib writes to the home folder. Only /tmp need be writable.
RUN groupadd --gid 10001 hybridcast \
    && useradd --uid 10001 --gid 10001 --home-dir /tmp --no-create-home hybridcast
ENTRYPOINT ["hybridcast"]

FROM base AS wheel
COPY . /source
RUN pip wheel --no-deps --wheel-dir /wheel /source

FROM base AS trainer
# Torch's wheel brings the CUDA libraries. Some clusters mount the driver's own here, and leave it to the image to look.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64
RUN --mount=from=wheel,source=/wheel,target=/wheel pip install "$(ls /wheel/*.whl)[train]"
USER 10001:10001
CMD ["train", "--publish"]

# The last stage, and so the default.
FROM base AS worker
# --build-arg EXTRAS=msk adds the signer for Amazon MSK.
ARG EXTRAS=
RUN --mount=from=wheel,source=/wheel,target=/wheel pip install "$(ls /wheel/*.whl)${EXTRAS:+[$EXTRAS]}"
ENV HYBRIDCAST_HTTP_HOST=0.0.0.0
EXPOSE 6066
USER 10001:10001
CMD ["worker"]
