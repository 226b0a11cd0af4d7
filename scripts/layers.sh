#!/usr/bin/env bash
# Fails, naming the loop, unless includes run one way: between modules, between folders, and
# between the folders at the top. The programs may not include one another at all, though a
# node may use the client library.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# A line for each include: the module that has it, and the one that it names.
includes=$(git grep --untracked '^#include "' -- '*.cpp' '*.h' |
  sed -E 's/\.(cpp|h):#include "(.*)\.h".*/ \2/')

tsort <<<"$includes" >/dev/null
sed -E 's#/[^/ ]*( |$)#\1#g' <<<"$includes" | tsort >/dev/null
tops=$(sed -E 's#/[^ ]*##g' <<<"$includes" | sort -u)
tsort <<<"$tops" >/dev/null

if grep -E '^(node|controller|client) (node|controller|client)$' <<<"$tops" | grep -vE '^(\w+) \1$|^node client$' ||
  grep -E '^node/[^ ]* client/(cli|gateway)/' <<<"$includes"; then
  echo "layers: one program includes another; move what they share into common/ or proto/" >&2
  exit 1
fi
