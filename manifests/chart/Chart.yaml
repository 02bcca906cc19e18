apiVersion: v2
name: terrace
description: The operator of Terrace, a distributed cache for Kubernetes
type: application
version: 0.1.0
appVersion: 0.1.0
# Native sidecars. The -0 admits providers' versions such as 1.29.4-eks.
kubeVersion: ">=1.29.0-0"
