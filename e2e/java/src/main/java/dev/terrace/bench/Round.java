package dev.terrace.bench;

import org.HdrHistogram.ConcurrentHistogram;
import org.HdrHistogram.Histogram;

/** A time of calls: as many as possible, or at a rate, and then each with its time from when it was due. */
final class Round {
    final long nanos;
    /** Zero is no limit. */
    final long rate;
    final long started = System.nanoTime();
    private final Histogram micros = new ConcurrentHistogram(600_000_000, 3);

    Round(long millis, long rate) {
        nanos = millis * 1_000_000;
        this.rate = rate;
    }

    void answered(long due) {
        micros.recordValue(Math.max(0, System.nanoTime() - due) / 1000);
    }

    /** The calls, the seconds, and three percentiles in microseconds. */
    String report(long calls) {
        return calls + " " + (System.nanoTime() - started) / 1e9 + " " + micros.getValueAtPercentile(50) + " "
                + micros.getValueAtPercentile(99) + " " + micros.getValueAtPercentile(99.9);
    }
}
