version: v2
inputs:
  - directory: ../../proto
# go.mod pins both. `go tool` would ignore -trimpath, and so compile the standard library once more.
plugins:
  - local: [go, run, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: .
    opt: module=terrace.dev/terrace
  - local: [go, run, google.golang.org/grpc/cmd/protoc-gen-go-grpc]
    out: .
    opt: module=terrace.dev/terrace
