version: v2
modules:
  - path: .
    excludes: [terrace/internal]
lint:
  use: [STANDARD, COMMENT_SERVICE, COMMENT_RPC]
breaking:
  use: [FILE]
