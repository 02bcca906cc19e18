package dev.terrace.client;

/** A cache of the cluster. One that is from the template was created by an app, and any app may destroy it. */
public record ListedCache(String name, boolean fromTemplate) {}
