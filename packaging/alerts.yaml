# Prometheus alert rules. The first two assume that the scrape job is named "mendcast".
groups:
  - name: mendcast
    rules:
      - alert: MendcastControllerDown
        expr: max(up{job="mendcast"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No controller is reachable, so writes and repairs have stopped.
      - alert: MendcastNoLeader
        expr: max(mendcast_leader{job="mendcast"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller is the leader. etcd may have lost its quorum. Run `mendcast status` for the cause.
      - alert: MendcastStandbyDown
        expr: mendcast_controllers{role="down"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A controller is down. Restart it, or remove it permanently with `mendcast forget ADDRESS`.
      - alert: MendcastNotWritable
        expr: max(mendcast_writable) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No group can accept writes. Run `mendcast status` for the cause.
      - alert: MendcastUnavailable
        expr: mendcast_health{state="unavailable"} == 1 or mendcast_objects_unreadable > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Some data cannot be read. Run `mendcast status` for the affected objects and the cause.
      - alert: MendcastNodeSick
        expr: mendcast_node_problem{kind=~"disk|tcp|udp|client"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is unhealthy ({{ $labels.kind }}). Run `mendcast status` for the cause and the remedy."
      - alert: MendcastNodeSlowOrFull
        expr: mendcast_node_problem{kind=~"slow|room"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is being avoided because it is slow or low on free space ({{ $labels.kind }}). Run `mendcast status` for the remedy."
      - alert: MendcastOneFailureFromLoss
        expr: mendcast_failures_tolerated == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Group {{ $labels.group }} will lose data if one more node fails. Add spares and run `mendcast repair`.
      - alert: MendcastOneHostFromLoss
        expr: mendcast_host_failures_tolerated == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} would lose data if a single host failed. Run `mendcast status` for the remedy.
      # A single failure is deliberately not repaired until --repair-deadline, which defaults to 24
      # hours. If you change that flag, change `for` to match. With --tolerate, the cluster stays
      # healthy while it waits.
      - alert: MendcastRepairOverdue
        expr: mendcast_shards_missing > 0 unless on(instance) mendcast_health{state="healthy"} == 1
        for: 26h
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} has been missing shards for more than a day.
      - alert: MendcastNodeFailed
        expr: mendcast_nodes{state="failed"} > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A node has failed. Bring it back, or start a spare in its place and run `mendcast forget` once it holds no slot.
      # Replace 2 with the number of spares that you keep, as `mendcast plan --nodes` recommends. With
      # --slot-size, spare space counts as spares, up to the r of the code.
      - alert: MendcastFewSpares
        expr: mendcast_nodes_replaceable < 2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: There are too few spares, or too little spare space, for the next repair round. Start more nodes.
      - alert: MendcastBadShards
        expr: increase(mendcast_scrub_findings_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Missing or corrupt shards were found. Run `mendcast scrub` to see which nodes are affected.
      # This is twice the default of --scrub-interval. If you change that flag, change this to match.
      - alert: MendcastScrubOverdue
        expr: mendcast_scrub_age_seconds > 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Some node's shards have not all been checked for two weeks. Bring the node back, or raise --scrub-rate.
      - alert: MendcastOrphanShards
        expr: mendcast_node_orphan_shards > 0
        for: 24h
        labels: {severity: info}
        annotations:
          summary: Some shards on {{ $labels.node }} belong to no object. Run `mendcast delete-orphans` to free their space.
      - alert: MendcastMulticastFailed
        expr: mendcast_multicast_failed == 1
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} repairs by unicast because multicast is blocked, lossy or slow. Check the switch's IGMP settings, or the access point's multicast rate.
      - alert: MendcastBucketNearQuota
        expr: mendcast_bucket_bytes + mendcast_bucket_upload_bytes > 0.9 * mendcast_bucket_quota_bytes
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The bucket {{ $labels.bucket }} has used nine tenths of its quota. Delete old versions, or raise it with `mendcast quota`.
      - alert: MendcastDiskFilling
        expr: predict_linear(mendcast_node_free_bytes[6h], 86400) <= 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: At the current rate, {{ $labels.node }} will be full within a day.
