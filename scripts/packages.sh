# shellcheck shell=bash disable=SC2034
# The Debian packages that each task needs, and `need`, which installs those that are missing.

BUILD_TOOLS=(cmake ninja-build ccache pkg-config protobuf-compiler)
HEADER_PACKAGES=(libcli11-dev nlohmann-json3-dev libsimde-dev)
# Debian 12's default Boost is 1.74, but it also has 1.81.
BOOST_PACKAGE=libboost-context-dev
if grep -qsx 'VERSION_CODENAME=bookworm' /etc/os-release; then BOOST_PACKAGE=libboost-context1.81-dev; fi
LIBRARY_PACKAGES=("$BOOST_PACKAGE" libprotobuf-dev libisal-dev libspdlog-dev libssl-dev libsqlite3-dev
  libcurl4-openssl-dev libpugixml-dev libgtest-dev libgmock-dev libbenchmark-dev)
BUILD_PACKAGES=(g++ "${BUILD_TOOLS[@]}" "${HEADER_PACKAGES[@]}" "${LIBRARY_PACKAGES[@]}")
# The upgrade test builds the first release, which needs libasio-dev.
TEST_PACKAGES=(git iproute2 ethtool nftables util-linux vde-switch vde-wirefilter libasio-dev)
CLIENT_PACKAGES=(curl chromium chromium-driver fonts-liberation awscli rclone openssl python3-venv)
APPLICATION_PACKAGES=(curl git iproute2 util-linux python3-venv)
BENCH_PACKAGES=(curl time)
CEPH_PACKAGES=(ceph-common ceph-mgr ceph-mon ceph-osd)
MULTICAST_PACKAGES=(udpcast uftp)
SANITIZE_PACKAGES=(curl clang-19 libclang-rt-19-dev llvm-19)
PACKAGE_PACKAGES=(dpkg-dev file)
LINT_PACKAGES=(git clang-format-19 clang-tidy-19 shellcheck python3-venv)

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    echo "run: this step needs root, and there is no sudo. As root, run: $*" >&2
    return 1
  fi
}

need() {
  if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
    echo "run: there is no apt here, so nothing is installed for you." >&2
    echo "run: this task needs your system's equivalents of these Debian packages: $*" >&2
    return 0
  fi
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0

  echo "run: installing ${missing[*]}" >&2
  # A broken third-party source makes the update fail, even if Debian's own lists were fetched.
  as_root apt-get update -qq >&2 || echo "run: apt-get update failed; trying with the existing package lists" >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 "${missing[@]}" >/dev/null
}

# unpack PACKAGE PROGRAM FOLDER extracts one program from a Debian package without installing it.
unpack() {
  command -v apt-get >/dev/null || return 1
  apt-cache show "$1" >/dev/null 2>&1 || as_root apt-get update -qq >&2
  (cd "$3" && apt-get download -qq "$1" 2> >(grep -v unsandboxed >&2) &&
    dpkg-deb --fsys-tarfile "$1"_*.deb | tar -x --strip-components=3 "./usr/bin/$2" && rm "$1"_*.deb)
}

# Extracts promtool from Debian's prometheus package, because installing that would start a server.
need_promtool() {
  [[ ! -x build/tools/promtool ]] || return 0
  mkdir -p build/tools
  if command -v promtool >/dev/null; then
    ln -sf "$(command -v promtool)" build/tools/
  elif ! unpack prometheus promtool build/tools; then
    echo "run: one test needs Prometheus's promtool on the PATH" >&2
  fi
}

# Debian starts and enables nginx's service on installation, but the tests run their own nginx. One
# that was already installed is left alone.
need_nginx() {
  [[ ! -x /usr/sbin/nginx ]] && ! command -v nginx >/dev/null || return 0
  need nginx-light
  [[ -x /etc/init.d/nginx ]] || return 0
  as_root update-rc.d nginx disable >&2
  as_root service nginx stop >&2
}

# Extracts etcd into build/bin, where `mendcast cluster` and the tests look first.
need_etcd() {
  [[ ! -x build/bin/etcd ]] || return 0
  mkdir -p build/bin
  if command -v etcd >/dev/null; then
    ln -sf "$(command -v etcd)" build/bin/
  elif ! unpack etcd-server etcd build/bin; then
    echo "run: standby controllers need etcd on the PATH" >&2
  fi
}

# Installs MinIO from conda-forge, because Debian does not package it.
need_minio() {
  [[ ! -x build/tools/minio/bin/minio ]] || return 0
  if command -v minio >/dev/null; then
    mkdir -p build/tools/minio/bin
    ln -sf "$(command -v minio)" build/tools/minio/bin/
  elif command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$PWD/build/tools/minio" --channel conda-forge minio-server >&2
  else
    echo "run: this benchmark needs minio on the PATH, or micromamba to install it" >&2
    return 1
  fi
}

# These come from PyPI: Debian's boto3 predates the checksums that SDKs now send, and Debian does not
# package deltalake or ruff.
need_python_tools() {
  ! cmp -s tests/s3/requirements.txt build/tools/python/requirements.txt || return 0
  echo "run: installing boto3, deltalake and ruff into build/tools" >&2
  /usr/bin/python3 -m venv --clear build/tools/python
  build/tools/python/bin/pip install --quiet --requirement tests/s3/requirements.txt >&2
  cp tests/s3/requirements.txt build/tools/python/
}

# Installs OpenTofu and its AWS provider from conda-forge, because Debian packages neither.
need_opentofu() {
  local packages=(opentofu=1.11.5 terraform-provider-aws=6.46.0) folder=$PWD/build/tools/opentofu
  [[ $(cat "$folder/packages.txt" 2>/dev/null) != "${packages[*]}" ]] || return 0
  if ! command -v micromamba >/dev/null; then
    echo "run: this task needs micromamba, to install ${packages[*]}" >&2
    return 1
  fi
  echo "run: installing ${packages[*]} into build/tools" >&2
  rm -rf "$folder"
  micromamba create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge "${packages[@]}" >&2
  echo "${packages[*]}" >"$folder/packages.txt"
}

# need_python_application NAME installs Ansible or DVC from PyPI. Each has its own environment, because
# DVC restricts the version of botocore.
need_python_application() {
  local requirements=tests/applications/$1-requirements.txt folder=build/tools/$1
  ! cmp -s "$requirements" "$folder/requirements.txt" || return 0
  echo "run: installing $1 into build/tools" >&2
  /usr/bin/python3 -m venv --clear "$folder"
  "$folder/bin/pip" install --quiet --no-compile --requirement "$requirements" >&2
  cp "$requirements" "$folder/requirements.txt"
}
