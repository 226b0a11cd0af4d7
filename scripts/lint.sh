#!/usr/bin/env bash
# Checks every source file. With an argument, clang-tidy sees only the targets that match it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

sources() { git ls-files -co --exclude-standard -z "$@"; }
sources '*.cpp' '*.h' '*.proto' | xargs -0 clang-format-19 --dry-run --Werror
sources '*.sh' run .ci/run packaging/postinst packaging/prerm | xargs -0 shellcheck -x
scripts/layers.sh
build/tools/python/bin/ruff check --quiet tests
build/tools/python/bin/ruff format --quiet --diff tests

# clang-tidy spends most of its time in headers, so it checks each target as one unity file.
cmake --preset unity --log-level=WARNING >/dev/null
cmake --build build-unity --target generated >/dev/null
sed -n 's/^ *"file": "\(.*\)",\?$/\1/p' build-unity/compile_commands.json | grep -Ev '(\.pb\.cc|page_files\.cpp)$' | grep -E "${1:-.}" |
  xargs -d '\n' -n 1 -P "$(nproc)" clang-tidy-19 -p build-unity --config-file .clang-tidy --quiet \
    2> >(grep -v 'warnings\? generated' >&2)
echo "lint: clean"
