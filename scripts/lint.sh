#!/usr/bin/env bash
# Checks every source file, or with arguments runs clang-tidy on those files alone.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

sources() { git ls-files -co --exclude-standard -z "$@"; }
tidy() { xargs -0 -n 1 -P "$(nproc)" clang-tidy-19 -p build --quiet 2> >(grep -v 'warnings\? generated' >&2); }

if (($# > 0)); then
  printf '%s\0' "$@" | tidy
  exit
fi
sources '*.cpp' '*.h' '*.proto' | xargs -0 clang-format-19 --dry-run --Werror
sources '*.sh' run .ci/run packaging/postinst packaging/prerm | xargs -0 shellcheck -x
sources '*.cpp' | tidy
echo "lint: clean"
