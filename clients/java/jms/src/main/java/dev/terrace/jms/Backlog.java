package dev.terrace.jms;

import dev.terrace.client.Event;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** The keys that the watch has reported and the bridge has yet to look at. */
final class Backlog {
    /**
     * A key's latest event.
     *
     * @param version that of the entry which it made, or else of the one which it ended
     * @param isDrop whether it is an eviction or an expiry
     */
    record Hint(byte[] key, long version, boolean isDrop) {}

    private final Map<ByteBuffer, Hint> hints = new LinkedHashMap<>();
    private final int capacity;
    private boolean incomplete;

    Backlog(int capacity) {
        this.capacity = capacity;
    }

    void record(Event<byte[], ?> event) {
        switch (event.kind()) {
            case CREATED, UPDATED -> add(new Hint(event.key(), event.version(), false));
            case REMOVED -> add(new Hint(event.key(), event.oldVersion(), false));
            case EXPIRED, EVICTED -> add(new Hint(event.key(), event.oldVersion(), true));
            case CLEARED, GAP -> markIncomplete();
            case INTERRUPTED, RESUMED -> {}
        }
    }

    /** For a change that has been stamped, and of which no event may come. */
    synchronized void remind(Note note) {
        if (peek(note.key()).isEmpty()) {
            add(new Hint(note.key(), note.version(), false));
        }
    }

    private synchronized void add(Hint hint) {
        var key = ByteBuffer.wrap(hint.key());
        if (hints.size() < capacity || hints.containsKey(key)) {
            hints.put(key, hint);
        } else {
            incomplete = true;
        }
    }

    /** Any key may have changed. */
    synchronized void markIncomplete() {
        incomplete = true;
    }

    /** Whether a comparison of all keys is due, which the caller then owes. */
    synchronized boolean takeIncomplete() {
        boolean was = incomplete;
        incomplete = false;
        return was;
    }

    synchronized Optional<Hint> peek(byte[] key) {
        return Optional.ofNullable(hints.get(ByteBuffer.wrap(key)));
    }

    /** The oldest first. */
    synchronized List<Hint> take(int most) {
        var taken = new ArrayList<Hint>();
        for (var waiting = hints.values().iterator(); waiting.hasNext() && taken.size() < most; waiting.remove()) {
            taken.add(waiting.next());
        }
        return taken;
    }
}
