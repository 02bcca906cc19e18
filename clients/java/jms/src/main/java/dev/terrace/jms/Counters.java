package dev.terrace.jms;

import java.util.concurrent.atomic.AtomicLong;

/** What the bridge's thread shows to others. */
final class Counters {
    final AtomicLong published = new AtomicLong();
    final AtomicLong applied = new AtomicLong();
    final AtomicLong superseded = new AtomicLong();
    final AtomicLong malformed = new AtomicLong();
    final AtomicLong comparisons = new AtomicLong();
    volatile boolean leading;
    volatile boolean connected;

    JmsBridge.Status snapshot() {
        return new JmsBridge.Status(
                leading,
                connected,
                published.get(),
                applied.get(),
                superseded.get(),
                malformed.get(),
                comparisons.get());
    }
}
