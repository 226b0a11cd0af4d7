# The toolchains that scripts/portability.sh builds with. The sources are mounted when it runs.
ARG BASE=debian:13-slim

FROM ${BASE} AS native
COPY scripts/packages.sh /
RUN bash -c 'source /packages.sh && need "${BUILD_PACKAGES[@]}"'

FROM ${BASE} AS aarch64
COPY scripts/packages.sh /
RUN dpkg --add-architecture arm64 \
 && bash -c 'source /packages.sh && need g++-aarch64-linux-gnu qemu-user "${BUILD_TOOLS[@]}" \
      "${HEADER_PACKAGES[@]}" "${LIBRARY_PACKAGES[@]/%/:arm64}"'
