# Run with `promtool test rules alerts_test.yaml`. Each test has series that must fire, and near misses that must not.
# They compare ALERTS, so that an alert's wording can change without them.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a stripe without an active fires, unless the cluster is new
    interval: 1m
    input_series:
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="down", type="Available", reason="ActiveMissing", pod="x"}
        values: 0x10
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="down", type="Available", reason="ActiveMissing", pod="y"}
        values: 0x10
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="new", type="Available", reason="Starting"}
        values: 0x10
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="emptied", type="Available", reason="Serving"}
        values: 1 stale
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="emptied", type="Available", reason="Starting"}
        values: _ 0x9
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceStripeUnavailable", alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceStripeUnavailable", alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="down", severity="critical"}', value: 1}
          - {labels: '{cache_namespace="a", cache_cluster="emptied", severity="critical"}', value: 1}

  - name: a mirror that stays away fires
    interval: 1m
    input_series:
      - series: terrace_stripe_members_wanted{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 2x20
      - series: terrace_stripe_members_in_sync{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 1x20
      - series: terrace_stripe_members_wanted{cache_namespace="a", cache_cluster="shop", stripe="1"}
        values: 2x20
      - series: terrace_stripe_members_in_sync{cache_namespace="a", cache_cluster="shop", stripe="1"}
        values: 1x10 2x9
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceMirrorsMissing", alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceMirrorsMissing", alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="shop", stripe="0", severity="warning"}', value: 1}

  - name: a member that stays without an arbiter fires
    interval: 1m
    input_series:
      - series: terrace_node_arbiter_reachable{cache_namespace="a", cache_cluster="cut", pod="x"}
        values: 1x10
      - series: terrace_node_arbiter_reachable{cache_namespace="a", cache_cluster="cut", pod="y"}
        values: 0x10
      - series: terrace_node_arbiter_reachable{cache_namespace="a", cache_cluster="blip", pod="x"}
        values: 1 1 1 1 0 0 1x4
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceFailoverNotReady", alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="cut", severity="critical"}', value: 1}

  - name: a loss fires for an hour, also across a restart of the operator
    interval: 1m
    input_series:
      - series: terrace_stripe_data_losses_total{cache_namespace="a", cache_cluster="shop", stripe="0", pod="old"}
        values: 0x4 stale
      - series: terrace_stripe_data_losses_total{cache_namespace="a", cache_cluster="shop", stripe="0", pod="new"}
        values: _x6 1x70
      - series: terrace_stripe_data_losses_total{cache_namespace="a", cache_cluster="shop", stripe="1"}
        values: 3x76
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="shop", type="DataLost", reason="NewGeneration"}
        values: _x6 1x70
      - series: terrace_stripe_data_losses_total{cache_namespace="a", cache_cluster="rebuilt", stripe="0"}
        values: 2 0 2x74
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="rebuilt", type="DataLost", reason="Intact"}
        values: 0x76
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceDataLost", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceDataLost", alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="shop", stripe="0", severity="critical"}', value: 1}
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceDataLost", alertstate="firing"})
        eval_time: 70m
        exp_samples: []

  - name: a recovery that lost entries fires, and a new generation is for the other alert
    interval: 1m
    input_series:
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="shop", type="DataLost", reason="Recovered"}
        values: 1x5
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="empty", type="DataLost", reason="NewGeneration"}
        values: 1x5
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCachesLost", alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="shop", severity="warning"}', value: 1}

  - name: a stalled rollout fires, and a long one does not
    interval: 1m
    input_series:
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="stalled", type="Ready", reason="RolloutStalled"}
        values: 0x10
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="long", type="Ready", reason="Updating"}
        values: 0x10
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceRolloutStalled", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceRolloutStalled", alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="stalled", severity="warning"}', value: 1}

  - name: reconciling that keeps failing fires
    interval: 1m
    input_series:
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="failing", type="Ready", reason="ReconcileFailed"}
        values: 0x15
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="brief", type="Ready", reason="ReconcileFailed"}
        values: 0x3 stale
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceReconcileFailing", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceReconcileFailing", alertstate="firing"})
        eval_time: 11m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="failing", severity="warning"}', value: 1}

  - name: a cluster that never starts fires, and a paused one does not
    interval: 1m
    input_series:
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="stuck", type="Ready", reason="Starting"}
        values: 0x20
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="paused", type="Ready", reason="Paused"}
        values: 0x20
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceClusterNotReady", alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceClusterNotReady", alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="stuck", reason="Starting", severity="warning"}', value: 1}

  - name: flapping fires, and two rollouts seen by two operators do not
    interval: 1m
    input_series:
      - series: terrace_stripe_promotions_total{cache_namespace="a", cache_cluster="flapping", stripe="0"}
        values: 0+1x30
      - series: terrace_stripe_promotions_total{cache_namespace="a", cache_cluster="rolled", stripe="0", pod="x"}
        values: 0x9 2x9 4x10
      - series: terrace_stripe_promotions_total{cache_namespace="a", cache_cluster="rolled", stripe="0", pod="y"}
        values: 0x9 2x9 4x10
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceFrequentPromotions", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceFrequentPromotions", alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="flapping", stripe="0", severity="warning"}', value: 1}

  - name: lasting lag fires, and a spike does not
    interval: 1m
    input_series:
      - series: terrace_node_replication_lag_seconds{cache_namespace="a", cache_cluster="slow", stripe="0", pod="active"}
        values: 0.8x10
      - series: terrace_node_replication_lag_seconds{cache_namespace="a", cache_cluster="slow", stripe="0", pod="mirror"}
        values: 0x10
      - series: terrace_node_replication_lag_seconds{cache_namespace="a", cache_cluster="spike", stripe="0"}
        values: 0x4 1 1 0x3
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceReplicationLag", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceReplicationLag", alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="slow", stripe="0", severity="warning"}', value: 1}

  - name: refused writes fire
    interval: 1m
    input_series:
      - series: terrace_node_writes_total{cache_namespace="a", cache_cluster="full", result="full"}
        values: 0+5x10
      - series: terrace_node_writes_total{cache_namespace="a", cache_cluster="roomy", result="full"}
        values: 7x10
      - series: terrace_node_writes_total{cache_namespace="a", cache_cluster="roomy", result="applied"}
        values: 0+100x10
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCacheFull", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCacheFull", alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="full", severity="warning"}', value: 1}

  - name: unanswered calls fire, and a few of them or an app's own errors do not
    interval: 1m
    input_series:
      - series: terrace_sidecar_calls_total{cache_namespace="a", cache_cluster="failing"}
        values: 0+1000x10
      - series: terrace_sidecar_errors_total{cache_namespace="a", cache_cluster="failing", code="unavailable"}
        values: 0+8x10
      - series: terrace_sidecar_errors_total{cache_namespace="a", cache_cluster="failing", code="outcome_unknown"}
        values: 0+8x10
      - series: terrace_sidecar_calls_total{cache_namespace="a", cache_cluster="fine"}
        values: 0+1000x10
      - series: terrace_sidecar_errors_total{cache_namespace="a", cache_cluster="fine", code="unavailable"}
        values: 0+1x10
      - series: terrace_sidecar_errors_total{cache_namespace="a", cache_cluster="fine", code="locked"}
        values: 0+500x10
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCallsFailing", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCallsFailing", alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="failing", severity="critical"}', value: 1}

  - name: degraded answers fire, and one burst does not
    interval: 1m
    input_series:
      - series: terrace_sidecar_degraded_total{cache_namespace="a", cache_cluster="offline"}
        values: 0+5x10
      - series: terrace_sidecar_degraded_total{cache_namespace="a", cache_cluster="burst"}
        values: 0 50x9
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceDegradedAnswers", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceDegradedAnswers", alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="offline", severity="warning"}', value: 1}

  - name: slow writes fire, and fast reads do not
    interval: 1m
    input_series:
      - series: terrace_sidecar_call_seconds_bucket{cache_namespace="a", cache_cluster="shop", kind="write", le="0.1"}
        values: 0+900x20
      - series: terrace_sidecar_call_seconds_bucket{cache_namespace="a", cache_cluster="shop", kind="write", le="1"}
        values: 0+1000x20
      - series: terrace_sidecar_call_seconds_bucket{cache_namespace="a", cache_cluster="shop", kind="write", le="+Inf"}
        values: 0+1000x20
      - series: terrace_sidecar_call_seconds_bucket{cache_namespace="a", cache_cluster="shop", kind="read", le="0.1"}
        values: 0+995x20
      - series: terrace_sidecar_call_seconds_bucket{cache_namespace="a", cache_cluster="shop", kind="read", le="1"}
        values: 0+1000x20
      - series: terrace_sidecar_call_seconds_bucket{cache_namespace="a", cache_cluster="shop", kind="read", le="+Inf"}
        values: 0+1000x20
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCallsSlow", alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCallsSlow", alertstate="firing"})
        eval_time: 18m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="shop", kind="write", severity="warning"}', value: 1}

  - name: a missed renewal fires in good time for an hour and for a year
    interval: 1m
    input_series:
      - series: terrace_certificate_renewal_timestamp_seconds{cache_namespace="a", cache_cluster="hour"}
        values: 1200x70
      - series: terrace_certificate_expiry_timestamp_seconds{cache_namespace="a", cache_cluster="hour"}
        values: 3600x70
      - series: terrace_certificate_renewal_timestamp_seconds{cache_namespace="a", cache_cluster="renewed"}
        values: 1200x22 2400x19 3600x19 4800x7
      - series: terrace_certificate_expiry_timestamp_seconds{cache_namespace="a", cache_cluster="renewed"}
        values: 3600x22 4800x19 6000x19 7200x7
      - series: terrace_certificate_renewal_timestamp_seconds{cache_namespace="a", cache_cluster="year"}
        values: 0x70
      - series: terrace_certificate_expiry_timestamp_seconds{cache_namespace="a", cache_cluster="year"}
        values: 21024000x70
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCertificateRenewalOverdue", alertstate="firing"})
        eval_time: 30m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCertificateRenewalOverdue", alertstate="firing"})
        eval_time: 37m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="hour", severity="warning"}', value: 1}
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCertificateRenewalOverdue", alertstate="firing"})
        eval_time: 68m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="hour", severity="warning"}', value: 1}
          - {labels: '{cache_namespace="a", cache_cluster="year", severity="warning"}', value: 1}

  - name: a certificate near its end fires
    interval: 1m
    input_series:
      - series: terrace_certificate_renewal_timestamp_seconds{cache_namespace="a", cache_cluster="hour"}
        values: 1200x70
      - series: terrace_certificate_expiry_timestamp_seconds{cache_namespace="a", cache_cluster="hour"}
        values: 3600x70
      - series: terrace_certificate_renewal_timestamp_seconds{cache_namespace="a", cache_cluster="renewed"}
        values: 1200x22 2400x19 3600x19 4800x7
      - series: terrace_certificate_expiry_timestamp_seconds{cache_namespace="a", cache_cluster="renewed"}
        values: 3600x22 4800x19 6000x19 7200x7
      - series: terrace_certificate_renewal_timestamp_seconds{cache_namespace="a", cache_cluster="year"}
        values: 0x70
      - series: terrace_certificate_expiry_timestamp_seconds{cache_namespace="a", cache_cluster="year"}
        values: 21024000x70
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCertificateExpiring", alertstate="firing"})
        eval_time: 45m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCertificateExpiring", alertstate="firing"})
        eval_time: 49m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="hour", severity="critical"}', value: 1}
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceCertificateExpiring", alertstate="firing"})
        eval_time: 68m
        exp_samples:
          - {labels: '{cache_namespace="a", cache_cluster="hour", severity="critical"}', value: 1}

  - name: no operator at all fires
    interval: 1m
    input_series:
      - series: terrace_operator_leader{pod="x"}
        values: 1x4 stale
      - series: terrace_operator_leader{pod="y"}
        values: 0x9 stale
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceOperatorAbsent", alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceOperatorAbsent", alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{severity="critical"}', value: 1}

  - name: an installation without a leader fires, and a change of leader does not
    interval: 1m
    input_series:
      - series: terrace_operator_leader{namespace="headless", pod="x"}
        values: 0x10
      - series: terrace_operator_leader{namespace="led", pod="x"}
        values: 1 0x9
      - series: terrace_operator_leader{namespace="led", pod="y"}
        values: 0 0 1x8
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceOperatorNoLeader", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceOperatorNoLeader", alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{namespace="headless", severity="critical"}', value: 1}

  - name: the webhook's missed renewal fires
    interval: 1m
    input_series:
      - series: terrace_operator_webhook_renewal_timestamp_seconds{namespace="late"}
        values: 60x80
      - series: terrace_operator_webhook_renewal_timestamp_seconds{namespace="renewed"}
        values: 60 60 20736000x78
      - series: terrace_operator_webhook_renewal_timestamp_seconds{namespace="starting"}
        values: 0x80
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceWebhookRenewalOverdue", alertstate="firing"})
        eval_time: 60m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname="TerraceWebhookRenewalOverdue", alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - {labels: '{namespace="late", severity="warning"}', value: 1}

  - name: an old prepared branch and a heuristic outcome fire, and one that recovery finishes does not
    interval: 1m
    input_series:
      - series: terrace_node_oldest_prepared_seconds{cache_namespace="a", cache_cluster="left", stripe="0"}
        values: 0+60x15
      - series: terrace_node_oldest_prepared_seconds{cache_namespace="a", cache_cluster="recovered", stripe="0"}
        values: 0+60x5 0x9
      - series: terrace_node_heuristic_outcomes_total{cache_namespace="a", cache_cluster="cut", stripe="0"}
        values: 0x9 1x5
      - series: terrace_node_branches{cache_namespace="a", cache_cluster="decided", stripe="0", state="heuristic"}
        values: 0x9 1x5
      - series: terrace_node_branches{cache_namespace="a", cache_cluster="recovered", stripe="0", state="prepared"}
        values: 1x15
    promql_expr_test:
      - expr: sum without (alertstate) (ALERTS{alertname=~"Terrace(Prepared|Heuristic).*", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: sum without (alertstate, severity) (ALERTS{alertname=~"Terrace(Prepared|Heuristic).*", alertstate="firing"})
        eval_time: 14m
        exp_samples:
          - {labels: '{alertname="TerracePreparedBranchOld", cache_namespace="a", cache_cluster="left"}', value: 1}
          - {labels: '{alertname="TerraceHeuristicOutcome", cache_namespace="a", cache_cluster="cut"}', value: 1}
          - {labels: '{alertname="TerraceHeuristicOutcome", cache_namespace="a", cache_cluster="decided"}', value: 1}

  - name: a stuck queue, failed writes and a replica that is too large fire, and a busy queue does not
    interval: 1m
    input_series:
      - series: terrace_node_queued_writes{cache_namespace="a", cache_cluster="stuck", stripe="0"}
        values: 5x10
      - series: terrace_node_queued_writes{cache_namespace="a", cache_cluster="busy", stripe="0"}
        values: 5x10
      - series: terrace_node_dequeued_writes_total{cache_namespace="a", cache_cluster="busy", stripe="0", result="delivered"}
        values: 0+9x10
      - series: terrace_node_dequeued_writes_total{cache_namespace="a", cache_cluster="stuck", stripe="0", result="given_up"}
        values: 0x5 1x4
      - series: terrace_sidecar_failed_writes_total{cache_namespace="a", cache_cluster="queued"}
        values: 0x5 1x4
      - series: terrace_sidecar_replica{cache_namespace="a", cache_cluster="large", cache="c", state="too_large"}
        values: 1x10
      - series: terrace_sidecar_replica{cache_namespace="a", cache_cluster="busy", cache="c", state="too_large"}
        values: 0x10
    promql_expr_test:
      - expr: sum by (alertname, cache_cluster) (ALERTS{alertname=~"Terrace(Write|ReplicaToo).*", alertstate="firing"})
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="TerraceWriteBehindStuck", cache_cluster="stuck"}', value: 1}
          - {labels: '{alertname="TerraceWritesFailed", cache_cluster="stuck"}', value: 1}
          - {labels: '{alertname="TerraceWritesFailed", cache_cluster="queued"}', value: 1}
          - {labels: '{alertname="TerraceReplicaTooLarge", cache_cluster="large"}', value: 1}

  - name: a normal rollout fires nothing
    interval: 1m
    input_series:
      - series: terrace_operator_leader{namespace="terrace-system"}
        values: 1x4 0 1x34
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="shop", type="Available", reason="Serving"}
        values: 1x40
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="shop", type="DataLost", reason="Intact"}
        values: 0x40
      - series: terrace_cluster_condition{cache_namespace="a", cache_cluster="shop", type="Ready", reason="Updating"}
        values: _x5 0x19 stale
      - series: terrace_stripe_members_wanted{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 2x40
      - series: terrace_stripe_members_in_sync{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 2x4 1x8 2 1x8 2x16
      - series: terrace_stripe_promotions_total{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 0x4 1x9 2x25
      - series: terrace_stripe_data_losses_total{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 0x40
      - series: terrace_node_replication_lag_seconds{cache_namespace="a", cache_cluster="shop", stripe="0"}
        values: 0x4 1 0x8 1 0x24
      - series: terrace_sidecar_calls_total{cache_namespace="a", cache_cluster="shop"}
        values: 0+1000x40
      - series: terrace_sidecar_errors_total{cache_namespace="a", cache_cluster="shop", code="unavailable"}
        values: 0x4 3x35
    promql_expr_test:
      - expr: sum without (alertname, alertstate) (ALERTS{alertname!="", alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname!="", alertstate="firing"})
        eval_time: 13m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname!="", alertstate="firing"})
        eval_time: 23m
        exp_samples: []
      - expr: sum without (alertname, alertstate) (ALERTS{alertname!="", alertstate="firing"})
        eval_time: 40m
        exp_samples: []
