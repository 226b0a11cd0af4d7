# A Mendcast cluster on one bridge network. docs/containers.md shows how to use it.
x-common: &common
  image: ${MENDCAST_IMAGE:-mendcast}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Do not forward lookups to outside DNS servers when a container is down and its name is unknown.
  dns: 127.0.0.1

x-node: &node
  <<: *common
  # Each node is named after its container. --host tells the controller that all share one machine.
  command: [sh, -c, 'exec mendcast-node --listen 0.0.0.0:7401 --name "$$(uname -n)" --host docker']
  depends_on:
    controller: {condition: service_healthy}
  healthcheck:
    test: mendcast status | grep -Eq "^$$(uname -n) +(active|draining|filling|spare) "
    interval: 5s
    retries: 12

# The spares start last, so that node1 to node11 form the group.
x-spare: &spare
  <<: *node
  depends_on:
    node1: {condition: service_healthy}
    node2: {condition: service_healthy}
    node3: {condition: service_healthy}
    node4: {condition: service_healthy}
    node5: {condition: service_healthy}
    node6: {condition: service_healthy}
    node7: {condition: service_healthy}
    node8: {condition: service_healthy}
    node9: {condition: service_healthy}
    node10: {condition: service_healthy}
    node11: {condition: service_healthy}

services:
  controller:
    <<: *common
    hostname: controller
    # The keys are generated on the first start. The cluster key is world-readable because the
    # client may run as any user. Only this cluster's containers mount the volume that holds it.
    command:
      - sh
      - -ec
      - |
        [ -e /key/cluster.key ] || mendcast keygen /key/cluster.key
        [ -e /key/credentials ] || echo "mendcast $$(od -An -N20 -tx1 -w20 /dev/urandom | tr -d ' ')" >/key/credentials
        chmod 444 /key/cluster.key
        chmod 400 /key/credentials
        exec mendcast-controller --listen controller:7400 --http 0.0.0.0:7480
    environment:
      MENDCAST_CODE: ${MENDCAST_CODE:-}
      MENDCAST_POINT: ${MENDCAST_POINT:-}
      MENDCAST_STRATEGY: ${MENDCAST_STRATEGY:-}
      MENDCAST_PUT_STRATEGY: ${MENDCAST_PUT_STRATEGY:-}
      MENDCAST_FAIL_AFTER: ${MENDCAST_FAIL_AFTER:-5s}
      MENDCAST_REPAIR_DEADLINE: ${MENDCAST_REPAIR_DEADLINE:-}
      MENDCAST_REPAIR_RATE: ${MENDCAST_REPAIR_RATE:-}
      MENDCAST_RECOVER: ${MENDCAST_RECOVER:-}
    ports:
      - "127.0.0.1:${MENDCAST_PORT:-7400}:7400"
      - "127.0.0.1:${MENDCAST_HTTP_PORT:-7480}:7480"
    volumes: ["key:/key", "controller:/data"]
    healthcheck:
      test: [CMD, mendcast, status]
      interval: 2s
      retries: 30

  gateway:
    <<: *common
    command: [mendcast-gateway, --listen, "0.0.0.0:7490", --credentials, /key/credentials]
    ports: ["127.0.0.1:${MENDCAST_S3_PORT:-7490}:7490"]
    stop_grace_period: 30s
    volumes: ["key:/key:ro"]
    depends_on:
      controller: {condition: service_healthy}

  client:
    <<: *common
    command: [sleep, infinity]
    working_dir: /tmp
    tmpfs: [/tmp]
    volumes: ["key:/key:ro"]
    depends_on:
      controller: {condition: service_healthy}

  node1: {<<: *node, hostname: node1, volumes: ["key:/key:ro", "node1:/data"]}
  node2: {<<: *node, hostname: node2, volumes: ["key:/key:ro", "node2:/data"]}
  node3: {<<: *node, hostname: node3, volumes: ["key:/key:ro", "node3:/data"]}
  node4: {<<: *node, hostname: node4, volumes: ["key:/key:ro", "node4:/data"]}
  node5: {<<: *node, hostname: node5, volumes: ["key:/key:ro", "node5:/data"]}
  node6: {<<: *node, hostname: node6, volumes: ["key:/key:ro", "node6:/data"]}
  node7: {<<: *node, hostname: node7, volumes: ["key:/key:ro", "node7:/data"]}
  node8: {<<: *node, hostname: node8, volumes: ["key:/key:ro", "node8:/data"]}
  node9: {<<: *node, hostname: node9, volumes: ["key:/key:ro", "node9:/data"]}
  node10: {<<: *node, hostname: node10, volumes: ["key:/key:ro", "node10:/data"]}
  node11: {<<: *node, hostname: node11, volumes: ["key:/key:ro", "node11:/data"]}
  node12: {<<: *spare, hostname: node12, volumes: ["key:/key:ro", "node12:/data"]}
  node13: {<<: *spare, hostname: node13, volumes: ["key:/key:ro", "node13:/data"]}

volumes:
  key:
  controller:
  node1:
  node2:
  node3:
  node4:
  node5:
  node6:
  node7:
  node8:
  node9:
  node10:
  node11:
  node12:
  node13:
