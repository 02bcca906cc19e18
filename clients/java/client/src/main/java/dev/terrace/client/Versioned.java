package dev.terrace.client;

/** A value, and a version that rises with every write of its key. */
public record Versioned<V>(V value, long version) {}
