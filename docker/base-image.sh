#!/usr/bin/env bash
# usage: base-image.sh [12 | 13]
# Prints the name of a Debian image to build on, of release 12 by default. The image is
# $MENDCAST_BASE if that is set, or else Debian's slim image. If that cannot be pulled, the script
# creates an image with debootstrap from this host's own apt mirror.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# shellcheck source=scripts/packages.sh
source scripts/packages.sh

release=${1:-12}
declare -A codenames=([12]=bookworm [13]=trixie)
official=debian:$release-slim
homemade=mendcast-base:$release

for image in ${MENDCAST_BASE:+"$MENDCAST_BASE"} "$official" "$homemade"; do
  if [[ $image == "${MENDCAST_BASE:-}" ]] || docker image inspect "$image" >/dev/null 2>&1; then
    echo "$image"
    exit
  fi
done
if timeout 300 docker pull --quiet "$official" >/dev/null 2>&1; then
  echo "$official"
  exit
fi

echo "run: $official cannot be pulled; making $homemade with debootstrap" >&2
need debootstrap
# shellcheck disable=SC2016 # the $(...) is apt's own
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
if [[ -z $mirror ]]; then
  echo "run: this host has no Debian apt source; set MENDCAST_BASE to a Debian $release image" >&2
  exit 1
fi
work=$(mktemp -d)
trap 'as_root rm -rf --one-file-system "$work"' EXIT
as_root unshare --mount debootstrap --variant=minbase "${codenames[$release]}" "$work/root" "$mirror" >"$work/log" 2>&1 ||
  { tail "$work/log" >&2 && exit 1; }
apt-config dump | grep -E '^Acquire::https?::Proxy' | as_root tee "$work/root/etc/apt/apt.conf.d/proxy" >/dev/null || true
as_root tar -C "$work/root" -c --exclude='*.deb' --exclude='./var/lib/apt/lists/*_*' \
  --exclude='./usr/share/doc/*' --exclude='./usr/share/locale/*' . | docker import - "$homemade" >/dev/null
echo "$homemade"
