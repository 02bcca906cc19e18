# Writes a counter each second through the sidecar's HTTP API, and logs what it reads back.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: counter
spec:
  selector:
    matchLabels:
      app: counter
  template:
    metadata:
      labels:
        app: counter
        terrace.dev/cluster: shop # This is all that a pod needs.
    spec:
      containers:
        - name: app
          image: busybox:1.35
          command:
            - sh
            - -c
            - |
              trap exit TERM
              path=/v1/caches/inventory/entries/counter
              while sleep 1; do
                count=$(wget -q -O - "http://127.0.0.1:7421$path" 2>/dev/null)
                echo "read ${count:-nothing}"
                count=$((count + 1))
                # BusyBox's wget cannot PUT.
                request="PUT $path HTTP/1.0\r\nContent-Length: ${#count}\r\n\r\n$count"
                nc 127.0.0.1 7421 -e sh -c "printf '$request'; cat >/dev/null"
              done
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
