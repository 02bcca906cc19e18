package dev.terrace.client;

/** How many calls on entries a client has sent, and in how many batches. */
public record Traffic(long calls, long batches) {}
