# For `promtool test rules`. Each alert fires in one case, beside a near miss in which it must not.
rule_files: [alerts.yml]

tests:
  - name: a daemon that stays away, and not one that misses a scrape
    interval: 1m
    input_series:
      - series: up{job="fairdisk",instance="host"}
        values: 1 0 1 0 0 0
    alert_rule_test:
      - {alertname: FairdiskDown, eval_time: 1m, exp_alerts: []}
      - alertname: FairdiskDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: host, job: fairdisk}
            exp_annotations:
              summary: fairdisk on host does not answer
              description: Start it. Attached devices wait, and other clients get errors after two minutes.

  - name: three restarts, and not one
    interval: 1m
    input_series:
      - series: fairdisk_start_time_seconds{instance="host"}
        values: 1 2 2 3 4
    alert_rule_test:
      - {alertname: FairdiskRestarting, eval_time: 2m, exp_alerts: []}
      - alertname: FairdiskRestarting
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host}
            exp_annotations:
              summary: fairdisk on host keeps restarting
              description: Its log says why it ends.

  - name: a disk that waits in vain, and not an idle or a slow one
    interval: 1m
    input_series:
      - series: fairdisk_disk_queued_requests{instance="host",disk="db"}
        values: 0x9
      - series: fairdisk_disk_in_flight_requests{instance="host",disk="db"}
        values: 1x9
      - series: fairdisk_disk_requests_total{instance="host",disk="db",op="read"}
        values: 7+0x9
      - series: fairdisk_disk_queued_requests{instance="host",disk="idle"}
        values: 0x9
      - series: fairdisk_disk_in_flight_requests{instance="host",disk="idle"}
        values: 0x9
      - series: fairdisk_disk_requests_total{instance="host",disk="idle",op="read"}
        values: 7+0x9
      - series: fairdisk_disk_queued_requests{instance="host",disk="slow"}
        values: 0x9
      - series: fairdisk_disk_in_flight_requests{instance="host",disk="slow"}
        values: 1x9
      - series: fairdisk_disk_requests_total{instance="host",disk="slow",op="read"}
        values: 7+1x9
    alert_rule_test:
      - alertname: FairdiskDiskStalled
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: host, disk: db}
            exp_annotations:
              summary: Disk db on host completes no requests
              description: See the kernel's log for a device that hangs.

  - name: new errors, and not old ones
    interval: 1m
    input_series:
      - series: fairdisk_disk_errors_total{instance="host",disk="db"}
        values: 0 0 1
      - series: fairdisk_disk_errors_total{instance="host",disk="old"}
        values: 5 5 5
    alert_rule_test:
      - alertname: FairdiskDiskErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host, disk: db}
            exp_annotations:
              summary: Requests to disk db on host fail
              description: If the log shows no error of the device, the tenant asks for what it may not.

  - name: new faults of the device, and not old ones
    interval: 1m
    input_series:
      - series: fairdisk_device_errors_total{instance="host"}
        values: 0 0 1
      - series: fairdisk_device_errors_total{instance="old"}
        values: 5 5 5
      - series: fairdisk_device_failed_flushes_total{instance="host"}
        values: 0 0 1
      - series: fairdisk_device_failed_flushes_total{instance="old"}
        values: 5 5 5
      - series: fairdisk_device_stalls_total{instance="host"}
        values: 0 0 1
      - series: fairdisk_device_stalls_total{instance="old"}
        values: 5 5 5
    alert_rule_test:
      - alertname: FairdiskDeviceErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: host}
            exp_annotations:
              summary: The device on host fails requests
              description: fairdisk's log names the disks and offsets, and the kernel's log the cause.
      - alertname: FairdiskFlushFailed
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: host}
            exp_annotations:
              summary: The device on host may have lost writes
              description: The log names the disks. Unmount and check their file systems.
      - alertname: FairdiskDeviceStalls
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host}
            exp_annotations:
              summary: The device on host has answered nothing for seconds
              description: See the kernel's log for resets and timeouts.

  - name: a slow device that is full, and not one that is idle
    interval: 1m
    input_series:
      - series: fairdisk_device_speed_ratio{instance="host"}
        values: 0.3x20
      - series: fairdisk_device_load_ratio{instance="host"}
        values: 1x20
      - series: fairdisk_device_speed_ratio{instance="idle"}
        values: 0.3x20
      - series: fairdisk_device_load_ratio{instance="idle"}
        values: 0x20
    alert_rule_test:
      - alertname: FairdiskDeviceSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host}
            exp_annotations:
              summary: The device on host is full at 30% of its speed
              description: Look for another user of it, spent burst credits, or a host that is short of CPU.

  - name: a reserve that is wanted and missed, and not one that is unused
    interval: 1m
    input_series:
      - series: fairdisk_disk_share_used_ratio{instance="host",disk="db"}
        values: 0.1x20
      - series: fairdisk_disk_reserve_ratio{instance="host",disk="db"}
        values: 0.3x20
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="db",reason="device"}
        values: 0+60x20
      - series: fairdisk_disk_share_used_ratio{instance="host",disk="content"}
        values: 0.1x20
      - series: fairdisk_disk_reserve_ratio{instance="host",disk="content"}
        values: 0.3x20
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="content",reason="device"}
        values: 0+0x20
    alert_rule_test:
      - alertname: FairdiskReserveMissed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host, disk: db}
            exp_annotations:
              summary: Disk db on host waits, and gets less than its reserve
              description: See `fairdisk top` for an urgent disk that floods, or a vrate that is held down.

  - name: waiting for a debt, and not for a limit
    interval: 1m
    input_series:
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="db",reason="debt"}
        values: 0+50x20
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="capped",reason="limit"}
        values: 0+60x20
    alert_rule_test:
      - alertname: FairdiskDiskHeldByDebt
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host, disk: db, reason: debt}
            exp_annotations:
              summary: Disk db on host keeps waiting for a debt
              description: An urgent disk floods, itself or one of its group. For swap, that is a lack of memory.

  - name: slow reads within the share, and not those of a hog or under a cap
    interval: 1m
    input_series:
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="db",op="read",le="0.001024"}
        values: 0+90x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="db",op="read",le="1.048576"}
        values: 0+100x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="db",op="read",le="+Inf"}
        values: 0+100x20
      - series: fairdisk_disk_share_used_ratio{instance="host",disk="db"}
        values: 0.1x20
      - series: fairdisk_disk_share_due_ratio{instance="host",disk="db"}
        values: 0.5x20
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="db",reason="limit"}
        values: 0+0x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="hog",op="read",le="0.001024"}
        values: 0+90x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="hog",op="read",le="1.048576"}
        values: 0+100x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="hog",op="read",le="+Inf"}
        values: 0+100x20
      - series: fairdisk_disk_share_used_ratio{instance="host",disk="hog"}
        values: 0.5x20
      - series: fairdisk_disk_share_due_ratio{instance="host",disk="hog"}
        values: 0.5x20
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="hog",reason="limit"}
        values: 0+0x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="capped",op="read",le="0.001024"}
        values: 0+90x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="capped",op="read",le="1.048576"}
        values: 0+100x20
      - series: fairdisk_disk_request_duration_seconds_bucket{instance="host",disk="capped",op="read",le="+Inf"}
        values: 0+100x20
      - series: fairdisk_disk_share_used_ratio{instance="host",disk="capped"}
        values: 0.1x20
      - series: fairdisk_disk_share_due_ratio{instance="host",disk="capped"}
        values: 0.5x20
      - series: fairdisk_disk_throttled_seconds_total{instance="host",disk="capped",reason="limit"}
        values: 0+60x20
    alert_rule_test:
      - alertname: FairdiskLightDiskSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host, disk: db, op: read}
            exp_annotations:
              summary: Disk db on host reads slowly, though well within its share
              description: Set qos.rlat; `fairdisk tune` shows what that costs.

  - interval: 1m
    input_series:
      - series: fairdisk_disk_fs_used_bytes{instance="host",disk="full"}
        values: 950x20
      - series: fairdisk_disk_fs_available_bytes{instance="host",disk="full"}
        values: 50x20
      - series: fairdisk_disk_fs_used_bytes{instance="host",disk="filling"}
        values: 550+5x20
      - series: fairdisk_disk_fs_available_bytes{instance="host",disk="filling"}
        values: 450-5x20
      - series: fairdisk_disk_fs_used_bytes{instance="host",disk="steady"}
        values: 800x20
      - series: fairdisk_disk_fs_available_bytes{instance="host",disk="steady"}
        values: 200x20
    alert_rule_test:
      - alertname: FairdiskVolumeFillingUp
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host, disk: full}
            exp_annotations:
              summary: Disk full on host is nearly full, or will be within four hours
              description: Delete files, or grow it with `fairdisk disk resize`.
          - exp_labels: {severity: warning, instance: host, disk: filling}
            exp_annotations:
              summary: Disk filling on host is nearly full, or will be within four hours
              description: Delete files, or grow it with `fairdisk disk resize`.

  - name: a pool that thin disks can fill, and not a full one without them or one with room
    interval: 1m
    input_series:
      - series: fairdisk_pool_capacity_bytes{instance="host"}
        values: 1000x5
      - series: fairdisk_pool_free_bytes{instance="host"}
        values: 150x5
      - series: fairdisk_pool_thin_demand_bytes{instance="host"}
        values: 500x5
      - series: fairdisk_pool_capacity_bytes{instance="reserved"}
        values: 1000x5
      - series: fairdisk_pool_free_bytes{instance="reserved"}
        values: 0x5
      - series: fairdisk_pool_thin_demand_bytes{instance="reserved"}
        values: 0x5
      - series: fairdisk_pool_capacity_bytes{instance="roomy"}
        values: 1000x5
      - series: fairdisk_pool_free_bytes{instance="roomy"}
        values: 300x5
      - series: fairdisk_pool_thin_demand_bytes{instance="roomy"}
        values: 5000x5
    alert_rule_test:
      - alertname: FairdiskPoolFillingUp
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host}
            exp_annotations:
              summary: The pool on host is nearly full, and thin disks may need more than is left
              description: Their new writes will fail. Trim them, remove snapshots or disks, or grow the pool.

  - name: a snapshot near its space and a dropped one, and not those with room or no limit
    interval: 1m
    input_series:
      - series: fairdisk_snapshot_held_bytes{instance="host",disk="db",snapshot="tight"}
        values: 85x2
      - series: fairdisk_snapshot_space_bytes{instance="host",disk="db",snapshot="tight"}
        values: 100x2
      - series: fairdisk_snapshot_dropped{instance="host",disk="db",snapshot="tight"}
        values: 0x2
      - series: fairdisk_snapshot_held_bytes{instance="host",disk="db",snapshot="roomy"}
        values: 70x2
      - series: fairdisk_snapshot_space_bytes{instance="host",disk="db",snapshot="roomy"}
        values: 100x2
      - series: fairdisk_snapshot_dropped{instance="host",disk="db",snapshot="roomy"}
        values: 0x2
      - series: fairdisk_snapshot_held_bytes{instance="host",disk="db",snapshot="unlimited"}
        values: 900x2
      - series: fairdisk_snapshot_dropped{instance="host",disk="db",snapshot="unlimited"}
        values: 0x2
      - series: fairdisk_snapshot_held_bytes{instance="host",disk="db",snapshot="gone"}
        values: 0x2
      - series: fairdisk_snapshot_space_bytes{instance="host",disk="db",snapshot="gone"}
        values: 100x2
      - series: fairdisk_snapshot_dropped{instance="host",disk="db",snapshot="gone"}
        values: 1x2
    alert_rule_test:
      - alertname: FairdiskSnapshotFillingUp
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: host, disk: db, snapshot: tight}
            exp_annotations:
              summary: Snapshot db@tight on host is near its --space
              description: It is dropped when it outgrows that. Copy it now if you need it.
      - alertname: FairdiskSnapshotDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: host, disk: db, snapshot: gone}
            exp_annotations:
              summary: Snapshot db@gone on host was dropped
              description: Its data is gone, and its disk is unharmed. Remove it, and give the next more --space.
