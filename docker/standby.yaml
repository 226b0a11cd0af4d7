# An override file for compose.yaml that runs three controllers instead of one, with a three-member
# etcd cluster.
x-common: &common
  image: ${MENDCAST_IMAGE:-mendcast}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  dns: 127.0.0.1

x-uses-controllers: &uses_controllers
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

  gateway: *uses_controllers
  client: *uses_controllers
  node1: *uses_controllers
  node2: *uses_controllers
  node3: *uses_controllers
  node4: *uses_controllers
  node5: *uses_controllers
  node6: *uses_controllers
  node7: *uses_controllers
  node8: *uses_controllers
  node9: *uses_controllers
  node10: *uses_controllers
  node11: *uses_controllers
  node12: *uses_controllers
  node13: *uses_controllers

volumes:
  controller2:
  controller3:
  etcd1:
  etcd2:
  etcd3:
