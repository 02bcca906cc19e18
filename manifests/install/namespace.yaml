apiVersion: v1
kind: Namespace
metadata:
  name: terrace-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
