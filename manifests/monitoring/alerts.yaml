# Every operator replica exports terrace_stripe_* and terrace_cluster_* with the same values, hence max and not sum.
groups:
  - name: terrace-clusters
    rules:
      # A new cluster is Starting too, so that reason counts only for one that has served.
      - alert: TerraceStripeUnavailable
        expr: |
          max by (cache_namespace, cache_cluster) (terrace_cluster_condition{type="Available", reason!="Starting"}) == 0
          or (
            max by (cache_namespace, cache_cluster) (terrace_cluster_condition{type="Available"}) == 0
            and
            max by (cache_namespace, cache_cluster) (max_over_time(terrace_cluster_condition{type="Available"}[1h])) == 1
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A stripe of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} has no running active.
          description: >-
            Calls for its keys fail. `kubectl describe cachecluster` names the pod and what it waits for.
            If its machine is really off, delete the Node or taint it out-of-service.

      - alert: TerraceMirrorsMissing
        expr: |
          0 < max by (cache_namespace, cache_cluster, stripe) (terrace_stripe_members_in_sync)
            < max by (cache_namespace, cache_cluster, stripe) (terrace_stripe_members_wanted)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Stripe {{ $labels.stripe }} of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} lacks a mirror.
          description: >-
            It survives fewer failures than it should. Look for a member that is pending, restarting or on a dead machine.

      # From the members, since an operator that they cannot reach may not be there to say so.
      - alert: TerraceFailoverNotReady
        expr: min by (cache_namespace, cache_cluster) (terrace_node_arbiter_reachable) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A member of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} reaches no operator replica.
          description: >-
            Its stripe serves, but stops when it loses a member. Check that the operator runs, and that no
            NetworkPolicy keeps members from its port 7440. The condition FailoverReady names the member.

      # Not increase(), which misses a loss during an operator's restart. The condition alone would page for a day.
      - alert: TerraceDataLost
        expr: |
          max by (cache_namespace, cache_cluster, stripe) (terrace_stripe_data_losses_total)
            > min by (cache_namespace, cache_cluster, stripe) (min_over_time(terrace_stripe_data_losses_total[1h]))
          and on (cache_namespace, cache_cluster) terrace_cluster_condition{type="DataLost"} == 1
        labels: {severity: critical}
        annotations:
          summary: Stripe {{ $labels.stripe }} of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} lost every copy.
          description: >-
            It started empty within the last hour. Reload what apps cannot fill in again, and find out from the
            cluster's Events why its members went together.

      - alert: TerraceCachesLost
        expr: max by (cache_namespace, cache_cluster) (terrace_cluster_condition{type="DataLost", reason="Recovered"}) == 1
        labels: {severity: warning}
        annotations:
          summary: A stripe of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} came back from a disk without some entries.
          description: >-
            All its members stopped within the last day. Caches with persistence: Synced have lost nothing. The condition
            DataLost names the others; reload what apps cannot fill in again.

      - alert: TerraceRolloutStalled
        expr: max by (cache_namespace, cache_cluster) (terrace_cluster_condition{type="Ready", reason="RolloutStalled"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The rollout of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} has stalled.
          description: Read the Ready condition in `kubectl describe cachecluster`, then fix or revert the change.

      - alert: TerraceReconcileFailing
        expr: max by (cache_namespace, cache_cluster) (terrace_cluster_condition{type="Ready", reason="ReconcileFailed"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The operator cannot reconcile {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }}.
          description: >-
            The Ready condition in `kubectl describe cachecluster` has the error. Check quotas, admission policies and
            the operator's permissions.

      # The reasons that neither belong to a normal change nor have an alert of their own.
      - alert: TerraceClusterNotReady
        expr: |
          max by (cache_namespace, cache_cluster, reason) (
            terrace_cluster_condition{
              type="Ready", reason!~"Updating|Syncing|Resharding|Paused|RolloutStalled|ReconcileFailed|ActiveNotReady|ActiveMissing"
            }
          ) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Cluster {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} is stuck in {{ $labels.reason }}.
          description: The Ready condition in `kubectl describe cachecluster` says what it waits for.

      # A rollout makes one or two.
      - alert: TerraceFrequentPromotions
        expr: max by (cache_namespace, cache_cluster, stripe) (increase(terrace_stripe_promotions_total[30m])) > 5
        labels: {severity: warning}
        annotations:
          summary: Stripe {{ $labels.stripe }} of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} keeps changing its active.
          description: >-
            Each change pauses its calls. Read the cluster's Promoted Events, and look for members that are killed,
            short of CPU or cut off.

      - alert: TerraceReplicationLag
        expr: max by (cache_namespace, cache_cluster, stripe) (terrace_node_replication_lag_seconds) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Stripe {{ $labels.stripe }} of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} is slow to commit.
          description: Writes wait more than half a second for a mirror. Check the CPU and network of the stripe's pods.

      - alert: TerraceCacheFull
        expr: sum by (cache_namespace, cache_cluster) (rate(terrace_node_writes_total{result="full"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Cluster {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} refuses writes as full.
          description: Raise spec.memory, or remove or expire entries of the caches that allow no eviction.

  - name: terrace-calls
    rules:
      - alert: TerraceCallsFailing
        expr: |
          sum by (cache_namespace, cache_cluster) (rate(terrace_sidecar_errors_total{code=~"unavailable|outcome_unknown"}[5m]))
            / sum by (cache_namespace, cache_cluster) (rate(terrace_sidecar_calls_total[5m]))
            > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of the calls to {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} get no answer in time.
          description: >-
            If the cluster is Available, find the pods where terrace_sidecar_attached is 0, and check their sidecar's
            log and their network path to the members.

      - alert: TerraceDegradedAnswers
        expr: sum by (cache_namespace, cache_cluster) (rate(terrace_sidecar_degraded_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Sidecars of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} are making up answers.
          description: >-
            Apps get misses, old copies or dropped writes, and no error. Find the pods where terrace_sidecar_attached
            is 0, and check that stripe and their network path to it.

      - alert: TerraceCallsSlow
        expr: |
          histogram_quantile(
            0.99, sum by (cache_namespace, cache_cluster, kind, le) (rate(terrace_sidecar_call_seconds_bucket[5m]))
          ) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the {{ $labels.kind }}s of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} take more than 250 ms.
          description: >-
            Check the replication lag, terrace_node_waits_total for recalls and locks, and the CPU of members and sidecars.

  # Lifetimes range from an hour to a year, so the margins are shares of the time between renewal and expiry.
  - name: terrace-transactions
    rules:
      - alert: TerracePreparedBranchOld
        expr: max by (cache_namespace, cache_cluster) (terrace_node_oldest_prepared_seconds) > 600
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A transaction in {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} has been prepared for ten minutes.
          description: >-
            Its keys cannot be written. Start the recovery of its transaction manager. If that manager's log is lost,
            find the branch with `terrace xa list`, and give it the outcome that the database has.

      - alert: TerraceHeuristicOutcome
        expr: |
          sum by (cache_namespace, cache_cluster) (increase(terrace_node_heuristic_outcomes_total[15m])) > 0
            or sum by (cache_namespace, cache_cluster) (terrace_node_branches{state="heuristic"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A transaction in {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} has a heuristic outcome.
          description: >-
            A stripe lost every copy of it, or an administrator decided it. Compare the caches with their source.
            `terrace xa list` shows XA branches, until their manager or `terrace xa forget` drops them.

      - alert: TerraceWriteBehindStuck
        expr: |
          sum by (cache_namespace, cache_cluster, stripe) (terrace_node_queued_writes) > 0
            unless sum by (cache_namespace, cache_cluster, stripe) (increase(terrace_node_dequeued_writes_total{result="delivered"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Stripe {{ $labels.stripe }} of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} delivers no write-behind writes.
          description: >-
            Writes wait once the queue is full, and are given up if the writer keeps failing. Check that a pod has the
            cache's writer, and that it reaches its database.

      - alert: TerraceWritesFailed
        expr: |
          sum by (cache_namespace, cache_cluster) (increase(terrace_node_dequeued_writes_total{result="given_up"}[15m])) > 0
            or sum by (cache_namespace, cache_cluster) (increase(terrace_sidecar_failed_writes_total[15m])) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Asynchronous or write-behind writes to {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} have failed.
          description: >-
            Their callers were told nothing. `terrace failed` lists them; for asynchronous writes, run it in the pod
            whose terrace_sidecar_failed_writes_total has risen.

      - alert: TerraceReplicaTooLarge
        expr: count by (cache_namespace, cache_cluster, cache) (terrace_sidecar_replica{state="too_large"} == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The Replicated cache {{ $labels.cache }} of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} does not fit its sidecars.
          description: >-
            Its reads go to the stripes. Raise its nearCache.memory and create the app's pods again, or make it
            Partitioned.

  - name: terrace-certificates
    rules:
      - alert: TerraceCertificateRenewalOverdue
        expr: |
          count by (cache_namespace, cache_cluster) (
            time() - terrace_certificate_renewal_timestamp_seconds
              > clamp_max((terrace_certificate_expiry_timestamp_seconds - terrace_certificate_renewal_timestamp_seconds) / 4, 3600)
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Pods of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} have not got their renewed certificate.
          description: >-
            Find them by terrace_certificate_renewal_timestamp_seconds < time(). Check the operator's log, and that
            their kubelets can refresh Secrets.

      - alert: TerraceCertificateExpiring
        expr: |
          count by (cache_namespace, cache_cluster) (
            terrace_certificate_expiry_timestamp_seconds - time()
              < clamp_max((terrace_certificate_expiry_timestamp_seconds - terrace_certificate_renewal_timestamp_seconds) / 3, 7 * 86400)
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Pods of {{ $labels.cache_namespace }}/{{ $labels.cache_cluster }} use a certificate that ends soon or has ended.
          description: >-
            Peers refuse an expired certificate. Find the pods by terrace_certificate_expiry_timestamp_seconds. Check
            that an operator runs, and that their kubelets can refresh Secrets.

  - name: terrace-operator
    rules:
      - alert: TerraceOperatorAbsent
        expr: absent(terrace_operator_leader)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus reaches no Terrace operator.
          description: >-
            Without one there is no failover, and labelled pods cannot be created. Check the Deployment
            terrace-operator, and that it is scraped.

      - alert: TerraceOperatorNoLeader
        expr: max by (namespace) (terrace_operator_leader) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No Terrace operator in {{ $labels.namespace }} is the leader.
          description: >-
            Specs, status and certificates are not kept up. Check the operator's log, its Lease terrace-operator, and
            that it reaches the Kubernetes API.

      # The timestamp is 0 until the replica has a certificate.
      - alert: TerraceWebhookRenewalOverdue
        expr: time() - min by (namespace) (terrace_operator_webhook_renewal_timestamp_seconds > 0) > 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The Terrace operator in {{ $labels.namespace }} has not renewed its webhook's certificate.
          description: >-
            Once it expires, labelled pods cannot be created. Check the operator's log, and that it may update the
            Secret terrace-webhook and its MutatingWebhookConfiguration.
