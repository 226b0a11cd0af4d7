#!/usr/bin/env bash
# usage: check.sh [opentofu | ansible | dvc]...
# Runs real applications against the gateway of a new cluster. `./run applications` installs them first.
# MENDCAST_BIN is the folder of Mendcast's programs. After a failure, the logs and data are kept.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=${here%/tests/applications}
tools=$root/build/tools

# The script runs again as the first process of new namespaces, with an empty environment. The clients
# can then reach only loopback, see none of the user's AWS settings, and end when the script does.
if [[ ${1:-} != --inside ]]; then
  (($# > 0)) || set -- opentofu ansible dvc
  for name; do
    [[ $name =~ ^(opentofu|ansible|dvc)$ ]] || { echo "usage: $0 [opentofu | ansible | dvc]..." >&2 && exit 2; }
  done
  bin=$(realpath -e "${MENDCAST_BIN:-$root/build/bin}")
  work=$(mktemp -d)
  if ! env -i PATH="$bin:$PATH:/usr/sbin" HOME="$work" TMPDIR="$work" LC_ALL=C.UTF-8 \
    unshare --map-root-user --net --pid --mount-proc --kill-child "$here/check.sh" --inside "$@"; then
    echo "applications: failed; the logs are in $work" >&2
    exit 1
  fi
  rm -rf "$work"
  exit
fi
shift
trap 'exit 130' INT TERM

export MENDCAST_HOME=$HOME/cluster AWS_ENDPOINT_URL=http://127.0.0.1:7490 AWS_DEFAULT_REGION=us-east-1
export AWS_ACCESS_KEY_ID=applications AWS_SECRET_ACCESS_KEY=known-only-inside-the-namespace
export AWS_EC2_METADATA_DISABLED=true CHECKPOINT_DISABLE=1 DVC_NO_ANALYTICS=1 ITERATIVE_DO_NOT_TRACK=1

fail() { echo "applications: $*" >&2 && exit 1; }

# Runs a command with a time limit, and shows its output only if it fails.
step() {
  timeout --foreground --kill-after=10 300 "$@" >"$HOME/step.log" 2>&1 </dev/null && return
  local status=$?
  tail -n 60 "$HOME/step.log" >&2
  fail "exit status $status from: $*"
}

# expect signed|anonymous PATH STATUS [TEXT] checks the response to a GET. TEXT may be in a header.
expect() {
  local options=() response
  [[ $1 == anonymous ]] || options=(--aws-sigv4 "aws:amz:$AWS_DEFAULT_REGION:s3"
    --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD')
  response=$(curl --silent --show-error --include --max-time 30 "${options[@]}" "$AWS_ENDPOINT_URL/$2")
  [[ $response == "HTTP/1.1 $3 "*"${4:-}"* ]] || fail "$1 GET /$2: expected $3 ${4:-}, but got: $response"
}

# The cluster's own gateway has a random port and random keys, so the applications use a second one.
start_cluster() {
  ip link set lo up
  step mendcast cluster up --code n=4,k=2,d=2,r=2 --spares 0
  step mendcast keygen "$HOME/data.key"
  (umask 077 && echo "$AWS_ACCESS_KEY_ID $AWS_SECRET_ACCESS_KEY" >"$HOME/s3.keys")
  mendcast-gateway --controller "$(<"$MENDCAST_HOME/controller/address")" --key-file "$MENDCAST_HOME/cluster.key" \
    --data-key-file "$HOME/data.key" --credentials "$HOME/s3.keys" --listen "${AWS_ENDPOINT_URL#http://}" \
    --log-level debug >"$HOME/gateway.log" 2>&1 &
  step curl --fail --retry 30 --retry-delay 1 --retry-connrefused "$AWS_ENDPOINT_URL/_ready"
}

check_opentofu() {
  local tofu=$tools/opentofu/bin/tofu mirror=$HOME/mirror provider
  # The mirror lists the installed provider under the made-up host that buckets.tf names.
  for provider in "$tools"/opentofu/plugins/*/hashicorp/aws/*/*; do
    mkdir -p "$mirror/mirror.invalid/hashicorp/aws/$(basename "${provider%/*}")"
    ln -s "$provider" "$_/"
  done
  export TF_VAR_endpoint=$AWS_ENDPOINT_URL TF_VAR_stage=first TF_INPUT=0 TF_CLI_ARGS=-no-color
  cp "$here/buckets.tf" .
  step "$tofu" init -plugin-dir="$mirror"

  step "$tofu" apply -auto-approve
  step "$tofu" plan -detailed-exitcode
  expect signed 'site?tagging=' 200 '<Key>stage</Key><Value>first</Value>'
  expect signed 'site?versioning=' 200 '<Status>Enabled</Status>'
  expect signed 'site?lifecycle=' 200 '<NoncurrentDays>30</NoncurrentDays>'
  expect signed 'vault?object-lock=' 200 '<Mode>GOVERNANCE</Mode>'
  expect signed vault/record 200 'x-amz-object-lock-mode: GOVERNANCE'
  expect signed site/index.html 200 'x-amz-server-side-encryption: AES256'
  expect anonymous site/index.html 200 'the first page'
  expect anonymous vault/record 403

  TF_VAR_stage=second
  step "$tofu" apply -auto-approve
  step "$tofu" plan -detailed-exitcode
  expect signed 'site?tagging=' 200 '<Key>stage</Key><Value>second</Value>'
  expect anonymous site/index.html 200 'the second page'

  # OpenTofu does not manage these objects, so only force_destroy removes them. The second is locked.
  step mendcast put --data-key-file "$HOME/data.key" buckets.tf site/unmanaged
  step mendcast put buckets.tf vault/unmanaged
  expect signed vault/unmanaged 200 'x-amz-object-lock-mode: GOVERNANCE'
  step "$tofu" destroy -auto-approve
  expect signed site 404 NoSuchBucket
  expect signed vault 404 NoSuchBucket
}

check_ansible() {
  export ANSIBLE_REMOTE_TMP=$HOME/ansible-modules # The default is under the real home of root.
  step "$tools/ansible/bin/ansible-playbook" --inventory localhost, "$here/playbook.yaml"
  expect signed 'archive?versioning=' 200 '<Status>Enabled</Status>'
  expect signed 'archive?tagging=' 200 '<Key>stage</Key><Value>second</Value>'
  expect signed archive/notes/today.txt 404 NoSuchKey
  expect signed plain 404 NoSuchBucket
}

check_dvc() {
  local dvc=$tools/dvc/bin/dvc revision
  export DVC_SITE_CACHE_DIR=$HOME/dvc-site-cache
  step "$tools/dvc/bin/python" -c 'import s3fs; s3 = s3fs.S3FileSystem(); s3.mkdir("datasets")
s3.make_bucket_versioned("datasets")'
  git config --global user.name test
  git config --global user.email test@example.invalid
  step "$dvc" config --global core.analytics false
  step "$dvc" config --global core.check_update false

  git init --quiet --initial-branch=main origin
  cd origin
  step "$dvc" init
  step "$dvc" remote add --default store s3://datasets/project
  step "$dvc" remote modify store endpointurl "$AWS_ENDPOINT_URL"
  step "$dvc" remote modify store version_aware true
  for revision in old new; do
    mkdir "../$revision"
    echo "$revision" | tee "../$revision/labels.txt" >"../$revision/only-$revision.txt"
    head -c 3M /dev/urandom >"../$revision/samples.bin"
    rm -rf data
    cp -r "../$revision" data
    step "$dvc" add data
    step "$dvc" push
    step grep version_id data.dvc
    git add --all
    git commit --quiet --message "$revision"
    git tag "$revision"
  done
  # The new revision has overwritten the key, so the old one can be read only by its version.
  expect signed datasets/project/data/labels.txt 200 $'\r\n\r\nnew'

  git clone --quiet . ../clone
  cd ../clone
  for revision in old new; do
    git checkout --quiet "$revision"
    step "$dvc" pull
    step diff --recursive "../$revision" data
  done
}

start_cluster
for name; do
  mkdir "$HOME/$name"
  cd "$HOME/$name"
  "check_$name"
  echo "applications: $name passed"
done
