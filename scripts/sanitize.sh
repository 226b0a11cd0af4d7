#!/usr/bin/env bash
# Builds with the "address" or "thread" sanitizer preset, and runs the tests that are useful under it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

preset=${1:-address}
# Sanitizers make the cluster tests slow, so only a sample runs. Both presets run these.
common='Repair.AnyKNodes|Library\.|S3Concurrency\.(Small|Uploads)|Uploads.CommandLine'
common+='|BroadcastPut.Takes|SmallObjects.DamagedPage|Moves.GroupWithOnlyK|Versions.ConditionIs'
common+='|Versions.ReadSurvives|Rights.Sighup|Frugality.CopyOfAMultipart'
common+='|DataKey.Rekey|Controllers/NewClusterKey.*Alone'
cluster_tests="^($common|Faults.CorruptionInEveryShard)"
case $preset in
  address) targets=(fuzz) ;;
  thread) targets=() cluster_tests="^($common|Interruption.ClientsCarryOn|Scaling.Drain|Recovery.Empty)" ;;
  *)
    echo "usage: ./run sanitize [address | thread]" >&2
    exit 2
    ;;
esac
cmake --preset "$preset" --log-level=WARNING
cmake --build "build-$preset" --parallel "$(nproc)" --target unit_tests cluster_tests "${targets[@]}"
check() { ctest --test-dir "build-$preset" --parallel "$(nproc)" --output-on-failure --no-tests=error "$@"; }
if [[ $preset == address ]]; then
  # These repeat the same code for minutes, and shorter tests cover that code too.
  long='History\.(No|Merge)|Rules\.|Planner\.(KeepsTheProfile|HelpersRead|RankChecker)|Durability\.Formula|Radio/Storms|Churn\.'
  check --label-regex 'unit|fuzz' --exclude-regex "^($long)"
else
  check --tests-regex '^(Coroutines|SharedConnection|RpcServer|HttpServer|Datagrams|GroupCommit|NodeStorage|BackgroundDigest|Tombstones)\.'
fi
check --tests-regex "$cluster_tests"
