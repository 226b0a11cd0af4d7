#!/usr/bin/env bash
# Implements `./run docker`, which runs a cluster in containers. The script runs in the user's
# working directory, so relative paths in its arguments work.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
project=${COMPOSE_PROJECT_NAME:-mendcast}
image=${MENDCAST_IMAGE:-mendcast}
# Nodes added beyond the 13 in the Compose file run as plain containers with this label.
added_label=mendcast.added=$project
container_flags=(--init --read-only --cap-drop ALL --security-opt no-new-privileges --dns 127.0.0.1
  --network "${project}_default" --volume "${project}_key:/key:ro")

die() {
  echo "run: $1" >&2
  exit "${2:-1}"
}

has_etcd() { docker volume inspect "${project}_etcd1" >/dev/null 2>&1; }

controller_list() {
  if has_etcd; then echo controller:7400,controller2:7400,controller3:7400; else echo controller:7400; fi
}

# Runs Docker Compose, including standby.yaml if the cluster has etcd. To include that file even if
# the etcd volumes do not exist, call it as `with_etcd=true compose ...`.
compose() {
  local tool=(docker compose) files=(--file "$here/compose.yaml")
  if ${with_etcd:-has_etcd}; then files+=(--file "$here/standby.yaml"); fi
  docker compose version >/dev/null 2>&1 || tool=(docker-compose)
  command -v "${tool[0]}" >/dev/null || die "Docker Compose is missing; install docker-compose"
  "${tool[@]}" "${files[@]}" --project-name "$project" "$@"
}

# Prints the id of the running container of the daemon named $1, if there is one.
container_of() {
  docker ps --quiet --filter "label=com.docker.compose.project=$project" --filter "label=com.docker.compose.service=$1"
  docker ps --quiet --filter "label=$added_label" --filter "name=^$project-$1\$"
}

# Runs `mendcast` in a temporary container. Only the file or folder that the subcommand reads or
# writes is mounted, and its path in the arguments is rewritten to match.
mendcast() {
  docker network inspect "${project}_default" >/dev/null 2>&1 || die "the cluster is not up; start it with: ./run docker up"
  local arguments=("$@") words=() mounts=() terminal=() i path
  # Collect the indexes of the positional arguments in `words`.
  for ((i = 0; i < $#; i++)); do
    case ${arguments[i]} in
      --from | --nodes | --range | --controller | --key-file) ((++i)) ;;
      -?*) ;;
      *) words+=("$i") ;;
    esac
  done
  case ${arguments[${words[0]:-$#}]:-} in
    put)
      path=${arguments[${words[1]:-$#}]:--}
      if [[ $path != - ]]; then
        [[ -e $path ]] || die "there is no file $path"
        arguments[words[1]]=/host/$(basename "$(realpath -s "$path")")
        mounts=(--volume "$(realpath "$path"):${arguments[words[1]]}:ro")
      fi
      ;;
    plan | simulate) mounts=(--volume "$PWD:/host" --workdir /host) ;;
    get)
      path=${arguments[${words[2]:-$#}]:-.}
      if [[ -d $path ]]; then
        mounts=(--volume "$(realpath "$path"):/host" --workdir /host)
        ((${#words[@]} < 3)) || arguments[words[2]]=.
      elif [[ $path != - ]]; then
        [[ -d $(dirname "$path") ]] || die "there is no folder $(dirname "$path")"
        mounts=(--volume "$(realpath "$(dirname "$path")"):/host" --workdir /host)
        arguments[words[2]]=./$(basename "$path")
      fi
      ;;
  esac
  if [[ -t 0 && -t 1 ]]; then terminal=(--tty); fi
  [[ " $* " != *" - "* ]] || terminal=(--interactive)
  docker run --rm "${terminal[@]}" --log-driver none --user "$(id -u):$(id -g)" "${container_flags[@]}" "${mounts[@]}" \
    --env "MENDCAST_CONTROLLER=$(controller_list)" "$image" mendcast "${arguments[@]}"
}

# Starts the node named $1, which is not in the Compose file, with any data that it had before.
start_added_node() {
  docker rm --force "$project-$1" >/dev/null 2>&1 || true
  docker volume create --label "$added_label" "${project}_$1" >/dev/null
  docker run --detach --name "$project-$1" --label "$added_label" "${container_flags[@]}" --volume "${project}_$1:/data" \
    "$image" mendcast-node --listen 0.0.0.0:7401 --controller "$(controller_list)" --name "$1" --host docker >/dev/null
}

await_joined() {
  local tries
  for ((tries = 0; tries < 60; tries++)); do
    [[ $(mendcast status) != *$'\n'"$1 "* ]] || return 0
    sleep 1
  done
  die "$1 has not joined; see: docker logs $project-$1"
}

add() {
  [[ ${1:-1} =~ ^[1-9][0-9]?$ ]] || die "add takes a count from 1 to 99" 2
  mendcast status >/dev/null
  local left number=14
  for ((left = ${1:-1}; left > 0; number++)); do
    ! docker volume inspect "${project}_node$number" >/dev/null 2>&1 || continue
    start_added_node "node$number"
    await_joined "node$number"
    echo "added node$number"
    left=$((left - 1))
  done
}

# Starts all nodes of an existing cluster at once. Compose would start node12 and node13 last. If
# they hold slots, the controller might have replaced them as failed by then.
start_existing_nodes() {
  local volume
  compose up --no-start >&2
  docker ps --all --filter "label=com.docker.compose.project=$project" --format '{{.Names}}' |
    grep -E '[-_]node[0-9]+[-_][0-9]+$' | xargs docker start >/dev/null
  for volume in $(docker volume ls --quiet --filter "label=$added_label"); do
    [[ -n $(container_of "${volume#"${project}_"}") ]] || start_added_node "${volume#"${project}_"}"
  done
}

start_all() {
  ! docker volume inspect "${project}_node13" >/dev/null 2>&1 || start_existing_nodes
  compose up --detach >&2 || { compose logs --tail 1 controller >&2 && exit 1; }
  await_joined node12
  await_joined node13
}

# Switches between 1 and 3 controllers if MENDCAST_CONTROLLERS differs from the current number. If
# the variable is not set, the cluster keeps its current number.
set_controllers() {
  local now=1
  ! has_etcd || now=3
  [[ ${MENDCAST_CONTROLLERS:-$now} != "$now" ]] || return 0
  if ((now == 1)); then
    ! docker volume inspect "${project}_controller" >/dev/null 2>&1 || stop_all
    with_etcd=true compose up --no-start etcd1 >&2
  else
    # The remaining controller must have the latest catalog before etcd is deleted. It has that once
    # it is the leader, so stop the others and wait until it answers.
    start_all
    compose stop controller2 controller3 >&2
    mendcast status >/dev/null
    stop_all
    docker volume rm "${project}"_etcd{1,2,3} >/dev/null
  fi
}

up() {
  local base missing name
  [[ ${MENDCAST_CONTROLLERS:-1} == [13] ]] || die "MENDCAST_CONTROLLERS must be 1, or 3 for standby controllers with etcd" 2
  base=$("$here/base-image.sh")
  echo "run: building the image $image on $base; the first time takes some minutes" >&2
  docker build --quiet --network host --build-arg "BASE=$base" --file "$here/Dockerfile" --tag "$image" "$here/.." >/dev/null
  set_controllers
  start_all
  # The code needs n nodes and r spares. Add nodes if the 13 in the Compose file are too few.
  if [[ ${MENDCAST_CODE:-} =~ n=([0-9]+) ]]; then
    missing=$((BASH_REMATCH[1] - 13 - $(docker volume ls --quiet --filter "label=$added_label" | wc -l)))
    [[ ! $MENDCAST_CODE =~ r=([0-9]+) ]] || missing=$((missing + BASH_REMATCH[1]))
    ((missing <= 0)) || add "$missing"
  fi
  mendcast wait --timeout 2m
  echo "the dashboard is at http://$(compose port controller 7480)/"
  for name in controller2 controller3; do
    ! has_etcd || echo "$name shows it too, at http://$(compose port "$name" 7480)"
  done
  echo "S3 is at http://$(compose port gateway 7490), with the keys from: ./run docker credentials"
}

credentials() {
  [[ -n $(container_of gateway) ]] || die "the gateway is not up; start it with: ./run docker up"
  docker exec "$(container_of gateway)" cat /key/credentials
}

kill_nodes() {
  (($# > 0)) || die "kill takes the names of containers, such as node3 node7" 2
  local name containers=()
  for name in "$@"; do
    containers+=("$(container_of "$name")")
    [[ -n ${containers[-1]} ]] || die "$name is not running; see: ./run docker mendcast status"
  done
  docker kill "${containers[@]}" >/dev/null
  echo "killed $*"
}

stop_all() {
  # Stop the controllers first, so that they do not treat the shutdown as node failures.
  with_etcd=true compose stop controller controller2 controller3 >&2
  docker ps --all --quiet --filter "label=$added_label" | xargs -r docker rm --force >/dev/null
  with_etcd=true compose down >&2
}

down() {
  [[ $# == 0 || $* == --purge ]] || die "down takes only --purge, which deletes the data too" 2
  stop_all
  (($# > 0)) || return 0
  with_etcd=true compose down --volumes >&2
  docker volume ls --quiet --filter "label=$added_label" | xargs -r docker volume rm >/dev/null
}

# The default command: starts the cluster, stores a file, kills r nodes, waits for the repair, and
# reads the file back.
story() {
  up
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  head -c 64M /dev/urandom >"$work/sample"
  mendcast put "$work/sample" docker-story

  local status rounds r k active readers
  status=$(mendcast status --json)
  field() { sed -n "s/^ *\"$1\": \([0-9]*\).*/\1/p" <<<"$status" | sed -n 1p; }
  rounds=$(field rounds_ended) r=$(field r) k=$(field k)
  mapfile -t active < <(mendcast stat docker-story | awk '$4 == "current" { print $3 }')
  kill_nodes "${active[@]:0:r}"
  mendcast wait --rounds $((rounds + 1)) --timeout 5m
  mendcast rounds

  # The newcomers now hold the first r slots, so reading from the first k tests the rebuilt shards.
  readers=$(mendcast stat docker-story | awk '$4 == "current" { print $3 }' | sed -n "1,${k}p" | paste -sd,)
  mendcast get docker-story "$work/copy" --from "$readers"
  cmp "$work/sample" "$work/copy"
  echo "The same bytes came back from $readers. The cluster is still up; stop it with: ./run docker down"
}

command=${1:-story}
shift || true
case $command in
  story | up | add | mendcast | credentials | down) ;;
  kill) command=kill_nodes ;;
  *) die "usage: ./run docker [up | kill NODE... | add [COUNT] | mendcast ARGS... | credentials | down [--purge]]" 2 ;;
esac
docker info >/dev/null 2>&1 || die "cannot connect to Docker; install and start it, and check that you have permission to use it"
"$command" "$@"
