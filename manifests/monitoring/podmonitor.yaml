# For prometheus-operator. Apply these in a namespace, and with the labels, that your Prometheus selects.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: terrace-operator
spec:
  namespaceSelector: {any: true}
  selector:
    matchLabels:
      app.kubernetes.io/name: terrace-operator
  podMetricsEndpoints:
    - port: terrace-metrics
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: terrace-members
spec:
  namespaceSelector: {any: true}
  selector:
    matchExpressions:
      - {key: terrace.dev/part-of, operator: Exists}
  podMetricsEndpoints:
    - port: terrace-metrics
---
# The sidecar is an init container. Prometheus's pod discovery lists the ports of those too.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: terrace-sidecars
spec:
  namespaceSelector: {any: true}
  selector:
    matchExpressions:
      - {key: terrace.dev/cluster, operator: Exists}
  podMetricsEndpoints:
    - port: terrace-metrics
