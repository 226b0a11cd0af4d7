#!/usr/bin/env bash
# Checks that includes follow the layers, and that they form no cycle between modules or folders.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# A folder may include its own files and those of lower layers. "mendcast" is include/mendcast.
declare -A layer=([proto]=1 [mendcast]=1 [common]=2 [client]=3
  [controller]=4 [node]=4 [gateway]=4 [cli]=4 [tests]=5 [bench]=6)

# One line for each include: the including module, then the included one.
includes=$(git grep --untracked '^#include "' -- '*.cpp' '*.h' |
  sed -E 's#^include/##; s/\.(cpp|h):#include "(.*)\.h".*/ \2/')

while read -r from to; do
  if [[ ${from%%/*} != "${to%%/*}" ]] && ((layer[${from%%/*}] <= layer[${to%%/*}])); then
    echo "layers: $from includes $to, which is not in a lower layer; move the shared code to common/" >&2
    exit 1
  fi
done <<<"$includes"

# tsort fails on a cycle, and prints it.
tsort <<<"$includes" >/dev/null
sed -E 's#/[^/ ]*( |$)#\1#g' <<<"$includes" | tsort >/dev/null
