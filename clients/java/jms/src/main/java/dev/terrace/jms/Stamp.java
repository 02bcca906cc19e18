package dev.terrace.jms;

import java.util.Comparator;

/** Orders the changes of a key: by time in microseconds since 1970, and then by the cluster that made them. */
record Stamp(long micros, String origin) {
    private static final Comparator<Stamp> ORDER = Comparator.comparingLong(Stamp::micros).thenComparing(Stamp::origin);

    boolean isAfter(Stamp other) {
        return ORDER.compare(this, other) > 0;
    }
}
