# After compose.yaml, this makes three controllers of its one, over three etcd members.
x-common: &common
  image: ${MENDCAST_IMAGE:-mendcast}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  dns: 127.0.0.1

x-caller: &caller
  environment: &controllers
    MENDCAST_CONTROLLER: controller:7400,controller2:7400,controller3:7400

x-settings: &settings
  <<: *controllers
  MENDCAST_ETCD: http://etcd1:2379,http://etcd2:2379,http://etcd3:2379
  MENDCAST_CODE: ${MENDCAST_CODE:-}
  MENDCAST_POINT: ${MENDCAST_POINT:-}
  MENDCAST_STRATEGY: ${MENDCAST_STRATEGY:-}
  MENDCAST_PUT_STRATEGY: ${MENDCAST_PUT_STRATEGY:-}
  MENDCAST_FAIL_AFTER: ${MENDCAST_FAIL_AFTER:-5s}
  MENDCAST_REPAIR_DEADLINE: ${MENDCAST_REPAIR_DEADLINE:-}
  MENDCAST_REPAIR_RATE: ${MENDCAST_REPAIR_RATE:-}

x-standby: &standby
  <<: *common
  command: [sh, -c, 'exec mendcast-controller --listen "$$(uname -n):7400" --http 0.0.0.0:7480']
  environment: *settings
  ports: ["127.0.0.1::7480"]
  depends_on:
    controller: {condition: service_healthy}

x-etcd: &etcd
  <<: *common
  command:
    - sh
    - -c
    - >-
      exec etcd --name $$(uname -n) --data-dir /data/etcd
      --listen-client-urls http://0.0.0.0:2379 --advertise-client-urls http://$$(uname -n):2379
      --listen-peer-urls http://0.0.0.0:2380 --initial-advertise-peer-urls http://$$(uname -n):2380
      --initial-cluster etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380

services:
  controller:
    environment: *settings
    depends_on:
      etcd1: {condition: service_started}
      etcd2: {condition: service_started}
      etcd3: {condition: service_started}
  controller2: {<<: *standby, hostname: controller2, volumes: ["key:/key:ro", "controller2:/data"]}
  controller3: {<<: *standby, hostname: controller3, volumes: ["key:/key:ro", "controller3:/data"]}

  etcd1: {<<: *etcd, hostname: etcd1, volumes: ["etcd1:/data"]}
  etcd2: {<<: *etcd, hostname: etcd2, volumes: ["etcd2:/data"]}
  etcd3: {<<: *etcd, hostname: etcd3, volumes: ["etcd3:/data"]}

  gateway: *caller
  client: *caller
  node1: *caller
  node2: *caller
  node3: *caller
  node4: *caller
  node5: *caller
  node6: *caller
  node7: *caller
  node8: *caller
  node9: *caller
  node10: *caller
  node11: *caller
  node12: *caller
  node13: *caller

volumes:
  controller2:
  controller3:
  etcd1:
  etcd2:
  etcd3:
