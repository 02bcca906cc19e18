"""Talks to the sidecar, in bytes, on a thread of its own. Both forms of the client are built on it."""
