# Alert rules for Prometheus. The first two expect the scrape job to be called "mendcast".
groups:
  - name: mendcast
    rules:
      - alert: MendcastControllerDown
        expr: max(up{job="mendcast"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No controller answers, so nothing is written or repaired.
      - alert: MendcastNoLeader
        expr: max(mendcast_leader{job="mendcast"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller leads. `mendcast status` says why; etcd may have no quorum.
      - alert: MendcastStandbyDown
        expr: mendcast_controllers{role="down"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A controller is down. Start it, or if it is gone for good, run `mendcast forget ADDRESS`.
      - alert: MendcastNotWritable
        expr: max(mendcast_writable) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No group takes puts. `mendcast status` says why.
      - alert: MendcastUnavailable
        expr: mendcast_health{state="unavailable"} == 1 or mendcast_objects_unreadable > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Some data cannot be read. `mendcast status` says which, and why.
      - alert: MendcastNodeSick
        expr: mendcast_node_problem{kind=~"disk|tcp|udp|client"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is sick ({{ $labels.kind }}). `mendcast status` gives the cause and the remedy."
      - alert: MendcastNodeSlowOrFull
        expr: mendcast_node_problem{kind=~"slow|room"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is being passed over ({{ $labels.kind }}). `mendcast status` gives the remedy."
      - alert: MendcastOneFailureFromLoss
        expr: mendcast_failures_tolerated == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Group {{ $labels.group }} survives no further node loss. Add spares and run `mendcast repair`.
      - alert: MendcastOneHostFromLoss
        expr: mendcast_host_failures_tolerated == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} would lose data with one host. Drain nodes onto other hosts.
      # A lone failure waits for --repair-deadline on purpose, which is 24 hours unless it is set.
      - alert: MendcastRepairOverdue
        expr: mendcast_shards_missing > 0
        for: 26h
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} has lacked shards for more than a day.
      # Put the code's r in place of 2.
      - alert: MendcastFewSpares
        expr: mendcast_nodes{state="spare"} < 2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: There are too few spares for the next round. Start more nodes.
      - alert: MendcastBadShards
        expr: increase(mendcast_scrub_findings_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Shards were found missing or damaged. `mendcast scrub` names their nodes.
      - alert: MendcastOrphanShards
        expr: mendcast_node_orphan_shards > 0
        for: 24h
        labels: {severity: info}
        annotations:
          summary: Nothing refers to some shards on {{ $labels.node }}. `mendcast delete-orphans` frees their room.
      - alert: MendcastMulticastFailed
        expr: mendcast_multicast_failed == 1
        labels: {severity: warning}
        annotations:
          summary: Group {{ $labels.group }} repairs by unicast. Check the switch's IGMP settings.
      - alert: MendcastDiskFilling
        expr: predict_linear(mendcast_node_free_bytes[6h], 86400) <= 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: At this rate {{ $labels.node }} is full within a day.
