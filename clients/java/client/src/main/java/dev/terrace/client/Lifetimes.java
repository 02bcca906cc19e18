package dev.terrace.client;

import java.time.Duration;
import java.util.Optional;

/**
 * An entry's lifetimes. An empty one is no limit.
 *
 * @param timeToLive what is left of it
 * @param timeToIdle as it was set
 */
public record Lifetimes(Optional<Duration> timeToLive, Optional<Duration> timeToIdle) {
    static Lifetimes of(dev.terrace.v1.Lifetimes lifetimes) {
        return new Lifetimes(
                Wire.duration(lifetimes.hasTimeToLive(), lifetimes.getTimeToLive()),
                Wire.duration(lifetimes.hasTimeToIdle(), lifetimes.getTimeToIdle()));
    }
}
