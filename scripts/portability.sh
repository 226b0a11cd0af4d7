#!/usr/bin/env bash
# Builds with other toolchains than Debian 12's, with warnings as errors, and runs the unit tests.
# Each platform has a build folder of its own, so a second run is incremental.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# A new environment gets the current versions. Without the lower bound, the solver can pair the newest
# fmt with an old spdlog that bundles its own.
CONDA_PACKAGES=(gxx cmake ninja ccache pkg-config libboost-devel libprotobuf isa-l fmt "spdlog>=1.16"
  openssl libsqlite libcurl cli11 nlohmann_json pugixml gtest gmock benchmark simde zlib)

require() {
  command -v "$1" >/dev/null && return
  echo "run: this check needs $1 on the PATH; install it, or name only the other platforms" >&2
  exit 1
}

# in_container PLATFORM DEBIAN_RELEASE STAGE SCRIPT runs SCRIPT in the checkout, with no network.
in_container() {
  local platform=$1 base
  require docker
  base=$(docker/base-image.sh "$2")
  docker build --quiet --network host --build-arg "BASE=$base" --target "$3" \
    --file docker/portability.Dockerfile --tag "mendcast-portability:$platform" . >/dev/null
  mkdir -p build "build-$platform"
  # The tests get a tmpfs, because fuse-overlayfs can fail to delete a large directory.
  docker run --rm --init --network none --tmpfs /tmp:exec --user "$(id -u):$(id -g)" --workdir /source \
    --volume "$PWD:/source:ro" --volume "$PWD/build-$platform:/source/build" \
    --env CI=true --env CCACHE_DIR=/source/build/ccache "mendcast-portability:$platform" bash -euc "$4"
}

unit_tests='--output-on-failure --no-tests=error --label-regex unit'

check_debian13() {
  in_container debian13 13 native "
    ./run demo
    cmake --build build --parallel $(nproc)
    ctest --test-dir build --parallel $(nproc) $unit_tests"
}

check_aarch64() {
  in_container aarch64 12 aarch64 "
    cmake --preset ci --log-level=WARNING --toolchain cmake/aarch64.cmake
    cmake --build build --parallel $(nproc) --target programs client unit_tests
    ctest --test-dir build --parallel $(nproc) $unit_tests"
}

check_conda() {
  local prefix=$PWD/build-conda/environment
  require micromamba
  [[ -x $prefix/bin/cmake ]] ||
    micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "${CONDA_PACKAGES[@]}"
  micromamba run --prefix "$prefix" bash -euc "
    g++ --version
    cmake --preset ci --log-level=WARNING -B build-conda -DCMAKE_PREFIX_PATH=\$CONDA_PREFIX
    cmake --build build-conda --parallel $(nproc)
    ctest --test-dir build-conda --parallel $(nproc) $unit_tests"
}

(($# > 0)) || set -- debian13 conda aarch64
for platform; do
  if ! declare -F "check_$platform" >/dev/null; then
    echo "usage: ./run portability [debian13 | conda | aarch64]..." >&2
    exit 2
  fi
done
for platform; do
  "check_$platform"
  echo "portability: $platform passed"
done
