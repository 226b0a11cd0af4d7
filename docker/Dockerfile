# Build from the project's root:  docker build -f docker/Dockerfile -t mendcast .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /source
COPY scripts/packages.sh scripts/
RUN bash -c 'source scripts/packages.sh && need "${BUILD_PACKAGES[@]}"'
COPY . .
RUN cmake -S . -B /build -G Ninja -DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=OFF \
      -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 \
 && cmake --build /build --parallel "$(nproc)" --target programs \
 && strip /build/bin/*

FROM ${BASE}
RUN apt-get update -qq \
 && apt-get install -y -qq --no-install-recommends \
      etcd-server libboost-context1.81.0 libcurl4 libfmt9 libisal2 libprotobuf-lite32 libpugixml1v5 \
      libspdlog1.10 libsqlite3-0 libssl3 \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb \
 && useradd --uid 10001 --no-create-home mendcast \
 && install -d -o mendcast /data /key
COPY --from=build /build/bin/ /usr/local/bin/
USER mendcast
ENV MENDCAST_DATA=/data MENDCAST_KEY_FILE=/key/cluster.key MENDCAST_CONTROLLER=controller:7400
CMD ["mendcast", "--help"]
