// Package terracev1 has the gRPC stubs of the sidecar's API, generated from proto/terrace/v1.
//
// Most apps want package terrace instead. These serve for what that leaves out, such as XA.
package terracev1
