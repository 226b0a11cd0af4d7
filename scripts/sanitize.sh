#!/usr/bin/env bash
# Builds with the sanitizers of one preset, and runs the tests that suit them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

preset=${1:-address}
both='Repair.AnyKNodes|Library\.|Crowd\.(Small|Uploads)|Uploads.TheCommand|BroadcastPut.Takes|SmallObjects.ADamaged'
both+='|Moves.AGroupThat|Versions.AConditionIs|Versions.AReadOutlasts|Rights.AHangup'
stories="^($both|Field.RotOnEveryShard)"
case $preset in
  address) targets=(fuzz) ;;
  thread) targets=() stories="^($both|Interruption.ClientsCarryOn|Growth.ADrain|Recovery.AnEmpty)" ;;
  *)
    echo "usage: ./run sanitize [address | thread]" >&2
    exit 2
    ;;
esac
cmake --preset "$preset" --log-level=WARNING
cmake --build "build-$preset" --parallel "$(nproc)" --target unit_tests cluster_tests "${targets[@]}"
check() { ctest --test-dir "build-$preset" --parallel "$(nproc)" --output-on-failure --no-tests=error "$@"; }
if [[ $preset == address ]]; then
  check --label-regex 'unit|fuzz'
else
  check --tests-regex '^(Echo|Datagrams|GroupCommit|NodeStorage|SideDigest|Tombstones)\.'
fi
check --tests-regex "$stories"
