# Scrape with honor_labels, so that `namespace` and `service` name the FogService.
groups:
  - name: fogmarket
    rules:
      - alert: FogMarketStale
        # The extra minute allows for the age of a scrape when the interval is short.
        expr: |
          time() - max(fogmarket_last_clearing_timestamp_seconds)
            > 3 * max(fogmarket_interval_seconds) + 60
          or absent(fogmarket_last_clearing_timestamp_seconds)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The market is not clearing. Check the FogMarket's status and the operator's pods.
          description: >-
            No leader reports a recent clearing, so quotas no longer follow budgets or nodes.
            Run `kubectl describe fogmarket`. If it names no failure, check that an operator pod
            runs, holds the Lease and is scraped.

      - alert: FogMarketCertificateFailed
        # The second half catches a failure that came before a replica's first scrape.
        expr: |
          sum by (reason) (
            increase(fogmarket_clearing_failures_total{reason!="InvalidSpec"}[10m]) > 0
            or (
              fogmarket_clearing_failures_total{reason!="InvalidSpec"} > 0
              unless last_over_time(fogmarket_clearing_failures_total[1h] offset 10m)
            )
          )
        labels:
          severity: warning
        annotations:
          summary: A clearing failed ({{ $labels.reason }}). Read the operator's log.
          description: >-
            The last good allocation stands until a clearing succeeds; `kubectl describe fogmarket`
            shows whether one has. For DeadlineExceeded, give the operator more CPU. Otherwise
            report the log as a bug.

      - alert: FogMarketSchedulerDown
        expr: |
          max(fogmarket_pods_untried) > 0
          or count(fogmarket_service_enforced{reason="SchedulerDown"})
          or (max(fogmarket_enrolled_namespaces) > 0 unless on () fogmarket_extender_reservations)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The fogmarket scheduler places no pods. Check the fogmarket-scheduler Deployment.
          description: >-
            No replica is ready and leads, its webhook does not answer, pods wait that it has not
            tried, or no extender is scraped; `kubectl describe fogmarket` says which. Meanwhile the
            webhook leaves new pods to the default scheduler, which holds no team to its share.
            Run `kubectl describe pod -A -l app.kubernetes.io/name=fogmarket`.

      # In the two rules below, last_over_time bridges the gap that a failover leaves, which would
      # restart `for`, and `unless` ends the alert as soon as the service is well.
      - alert: FogServiceStarved
        expr: |
          max by (namespace, service, reason) (
            last_over_time(fogmarket_service_allocated{reason!~"Paused|ZeroCap|NoPods"}[3m])
          ) == 0
          unless on (namespace, service) (
            fogmarket_service_allocated == 1
            or fogmarket_service_allocated{reason=~"Paused|ZeroCap|NoPods"}
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.namespace }}/{{ $labels.service }} wants units and has none
            ({{ $labels.reason }}). Check its budget, pod size and nodes.
          description: >-
            Run `kubectl describe fogservice -n {{ $labels.namespace }} {{ $labels.service }}`:
            the Allocated condition says what to change.

      - alert: FogMarketEnforcementBlocked
        expr: |
          max by (namespace, service, reason) (
            last_over_time(fogmarket_service_enforced{
              reason=~"PodRefused|DisruptionBudget|EvictionRefused|PodFailed|Unbindable|OtherScheduler|RolloutBlocked|SharedPods|PodsBypassMarket|NotReclaimable"
            }[3m])
          ) == 0
          unless on (namespace, service) fogmarket_service_enforced == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            The quota of {{ $labels.namespace }}/{{ $labels.service }} cannot be enforced
            ({{ $labels.reason }}). Remove the obstacle that its status names.
          description: >-
            This will not pass by itself. Run
            `kubectl describe fogservice -n {{ $labels.namespace }} {{ $labels.service }}`
            and read the Enforced condition.

      - alert: FogMarketEvictedInVain
        expr: |
          sum by (namespace, service) (
            increase(fogmarket_evictions_in_vain_total{outcome="StillWaiting"}[15m])
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: >-
            Pods were evicted for a pod of {{ $labels.namespace }}/{{ $labels.service }} that did
            not start. Find out what keeps it waiting.
          description: >-
            After 2 minutes, nobody is evicted for its like for a while. Run
            `kubectl describe pod -n {{ $labels.namespace }}` and read the waiting pod's events:
            a volume that cannot be made is the usual cause.

      - alert: FogTeamWaitsForRoom
        expr: |
          max by (kind, team) (last_over_time(fogmarket_team_pods_awaiting_room[3m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.team }} has waited 15 minutes for room that it can pay for. Check the
            Enforced condition of its FogServices.
          description: >-
            Run `fogmarket explain {{ $labels.team }}`, or `kubectl describe fogservice` in its
            namespaces. A backlog beyond the team's share does not count.

      - alert: FogTeamBelowGuarantee
        expr: |
          max by (kind, team, resource) (last_over_time(fogmarket_team_guarantee_shortfall[3m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.team }} has wanted more {{ $labels.resource }} within its guarantee for 10
            minutes. Find out what holds that room.
          description: >-
            Run `fogmarket explain {{ $labels.team }}`. `kubectl describe fogmarket` warns if the
            guarantees add up to more than the nodes supply.
