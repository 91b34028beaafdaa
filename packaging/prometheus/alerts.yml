# Alert rules for a scrape job named "fairdisk". A disk that waits for its weight or its limit raises none:
# that is fairdisk at work. To test a change: promtool test rules alerts_test.yml
groups:
  - name: fairdisk
    rules:
      - alert: FairdiskDown
        expr: up{job="fairdisk"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: fairdisk on {{ $labels.instance }} does not answer
          description: Start it. Attached devices wait, and other clients get errors after two minutes.

      - alert: FairdiskRestarting
        expr: changes(fairdisk_start_time_seconds[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: fairdisk on {{ $labels.instance }} keeps restarting
          description: Its log says why it ends.

      - alert: FairdiskDiskStalled
        expr: >-
          fairdisk_disk_queued_requests + fairdisk_disk_in_flight_requests > 0
          and sum without (op) (rate(fairdisk_disk_requests_total[2m])) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Disk {{ $labels.disk }} on {{ $labels.instance }} completes no requests
          description: See the kernel's log for a device that hangs.

      - alert: FairdiskDiskErrors
        expr: increase(fairdisk_disk_errors_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Requests to disk {{ $labels.disk }} on {{ $labels.instance }} fail
          description: If the log shows no error of the device, the tenant asks for what it may not.

      - alert: FairdiskDeviceErrors
        expr: increase(fairdisk_device_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The device on {{ $labels.instance }} fails requests
          description: fairdisk's log names the disks and offsets, and the kernel's log the cause.

      - alert: FairdiskFlushFailed
        expr: increase(fairdisk_device_failed_flushes_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: The device on {{ $labels.instance }} may have lost writes
          description: The log names the disks. Unmount and check their file systems.

      - alert: FairdiskDeviceStalls
        expr: increase(fairdisk_device_stalls_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The device on {{ $labels.instance }} has answered nothing for seconds
          description: See the kernel's log for resets and timeouts.

      - alert: FairdiskVolumeFillingUp
        expr: >-
          fairdisk_disk_fs_used_bytes / (fairdisk_disk_fs_used_bytes + fairdisk_disk_fs_available_bytes) > 0.9
          or fairdisk_disk_fs_used_bytes > fairdisk_disk_fs_available_bytes
          and predict_linear(fairdisk_disk_fs_available_bytes[1h], 4 * 3600) < 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} on {{ $labels.instance }} is nearly full, or will be within four hours
          description: Delete files, or grow it with `fairdisk disk resize`.

      - alert: FairdiskPoolFillingUp
        expr: >-
          fairdisk_pool_free_bytes / fairdisk_pool_capacity_bytes < 0.2
          and fairdisk_pool_thin_demand_bytes > fairdisk_pool_free_bytes
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The pool on {{ $labels.instance }} is nearly full, and thin disks may need more than is left
          description: Their new writes will fail. Trim them, remove snapshots or disks, or grow the pool.

      - alert: FairdiskSnapshotFillingUp
        expr: >-
          fairdisk_snapshot_held_bytes / fairdisk_snapshot_space_bytes > 0.8
          and fairdisk_snapshot_dropped == 0
        labels: {severity: warning}
        annotations:
          summary: Snapshot {{ $labels.disk }}@{{ $labels.snapshot }} on {{ $labels.instance }} is near its --space
          description: It is dropped when it outgrows that. Copy it now if you need it.

      - alert: FairdiskSnapshotDropped
        expr: fairdisk_snapshot_dropped == 1
        labels: {severity: critical}
        annotations:
          summary: Snapshot {{ $labels.disk }}@{{ $labels.snapshot }} on {{ $labels.instance }} was dropped
          description: Its data is gone, and its disk is unharmed. Remove it, and give the next more --space.

      - alert: FairdiskDeviceSlow
        expr: fairdisk_device_speed_ratio < 0.5 and fairdisk_device_load_ratio > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The device on {{ $labels.instance }} is full at {{ $value | humanizePercentage }} of its speed
          description: Look for another user of it, spent burst credits, or a host that is short of CPU.

      - alert: FairdiskReserveMissed
        expr: >-
          fairdisk_disk_share_used_ratio / fairdisk_disk_reserve_ratio < 0.8
          and sum without (reason) (rate(fairdisk_disk_throttled_seconds_total{reason=~"weight|device"}[5m])) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} on {{ $labels.instance }} waits, and gets less than its reserve
          description: See `fairdisk top` for an urgent disk that floods, or a vrate that is held down.

      - alert: FairdiskDiskHeldByDebt
        expr: rate(fairdisk_disk_throttled_seconds_total{reason="debt"}[5m]) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} on {{ $labels.instance }} keeps waiting for a debt
          description: An urgent disk floods, itself or one of its group. For swap, that is a lack of memory.

      - alert: FairdiskLightDiskSlow
        expr: >-
          histogram_quantile(0.99, rate(fairdisk_disk_request_duration_seconds_bucket{op="read"}[5m])) > 0.25
          and ignoring (op) fairdisk_disk_share_used_ratio / fairdisk_disk_share_due_ratio < 0.5
          and ignoring (op) sum without (reason)
            (rate(fairdisk_disk_throttled_seconds_total{reason=~"limit|debt"}[5m])) < 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} on {{ $labels.instance }} reads slowly, though well within its share
          description: Set qos.rlat; `fairdisk tune` shows what that costs.
