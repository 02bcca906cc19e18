package dev.terrace.client;

/** Whether a cache is in bulk-load mode at any sidecar, and at this one. */
public record BulkLoadStatus(boolean anywhere, boolean here) {}
