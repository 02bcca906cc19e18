package dev.terrace.jms;

import jakarta.jms.ConnectionFactory;
import java.time.Clock;
import java.time.Duration;

/** See {@link JmsBridge.Builder}. */
record Settings(
        ConnectionFactory connections,
        String topic,
        String cluster,
        String cache,
        boolean keepsEvictionsLocal,
        int maxValueBytes,
        Duration removalMemory,
        int backlogKeys,
        Clock clock) {

    String ledger() {
        return cache + ".bridge";
    }

    String subscription() {
        return "terrace." + cluster + "." + cache;
    }
}
