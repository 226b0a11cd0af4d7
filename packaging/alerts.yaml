# Alert rules for Prometheus. The first expects the scrape job to be called "mendcast".
groups:
  - name: mendcast
    rules:
      - alert: MendcastControllerDown
        expr: up{job="mendcast"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer, so nothing is written or repaired.
      - alert: MendcastUnavailable
        expr: mendcast_health{state="unavailable"} == 1 or mendcast_objects_unreadable > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Some data cannot be read. `mendcast status` says which, and why.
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
