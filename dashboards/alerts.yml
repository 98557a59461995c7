# Prometheus's alert rules for the feed of `bwtrace batch --feed prometheus=FILE`. They suit hourly captures.
# Change the limits here to suit your paths. Rates are in bytes a second.
groups:
  - name: bwtrace
    rules:
      # A path keeps its last answer in the feed, so the alerts on its figures stop when that has grown stale.
      - record: bwtrace:fresh
        expr: time() - bwtrace_measured_timestamp_seconds < 3 * 3600

      - alert: BwtraceStale
        expr: time() - bwtrace_measured_timestamp_seconds unless bwtrace:fresh
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.src }} to {{ $labels.dst }} was last measured {{ $value | humanizeDuration }} ago"

      - alert: BwtraceFeedMissing
        expr: absent(bwtrace_failed_inputs)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No feed of bwtrace is being scraped"

      - alert: BwtraceFailedInputs
        expr: bwtrace_failed_inputs > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the inputs of {{ $labels.dataset }} could not be analysed"

      - alert: BwtraceOutage
        expr: bwtrace_event_duration_seconds{kind="outage"} > 0 and ignoring (kind) bwtrace:fresh
        labels: {severity: critical}
        annotations:
          summary: "Nothing passed from {{ $labels.src }} to {{ $labels.dst }} for {{ $value | humanizeDuration }}"

      - alert: BwtraceBufferbloat
        expr: bwtrace_event_duration_seconds{kind="bufferbloat"} > 0 and ignoring (kind) bwtrace:fresh
        labels: {severity: warning}
        annotations:
          summary: "Load added over 200 ms from {{ $labels.src }} to {{ $labels.dst }} for {{ $value | humanizeDuration }}"

      - alert: BwtraceRateChanged
        expr: bwtrace_events{kind="rate_change"} > 0 and ignoring (kind) bwtrace:fresh
        labels: {severity: info}
        annotations:
          summary: "The bottleneck from {{ $labels.src }} to {{ $labels.dst }} changed its rate during a capture"

      # Not the share of packets lost, which probes and TCP's own start raise on a healthy path.
      - alert: BwtraceHeldBackByLoss
        expr: |
          sum without (cause) (bwtrace_held_back_seconds{cause="loss"})
            / sum without (cause) (bwtrace_held_back_seconds) > 0.5
          and bwtrace:fresh
        labels: {severity: warning}
        annotations:
          summary: "Loss held {{ $labels.src }} to {{ $labels.dst }} back for {{ $value | humanizePercentage }} of the time"

      # The two rules on rates take the ends of the intervals, so that a vague answer raises no alarm.
      - alert: BwtraceLittleAvailable
        expr: |
          (bwtrace_available_high_bytes_per_second or bwtrace_available_at_most_bytes_per_second)
            / (bwtrace_capacity_low_bytes_per_second or bwtrace_capacity_at_least_bytes_per_second) < 0.1
          and bwtrace:fresh
        labels: {severity: warning}
        annotations:
          summary: "At most {{ $value | humanizePercentage }} of the capacity from {{ $labels.src }} to {{ $labels.dst }} is spare"

      - alert: BwtraceCapacityFell
        expr: |
          (bwtrace_capacity_high_bytes_per_second or bwtrace_capacity_at_most_bytes_per_second)
            / quantile_over_time(0.5, bwtrace_capacity_low_bytes_per_second[1d]) < 0.5
          and bwtrace:fresh
        labels: {severity: warning}
        annotations:
          summary: "The capacity from {{ $labels.src }} to {{ $labels.dst }} is at most {{ $value | humanizePercentage }} of the usual"
