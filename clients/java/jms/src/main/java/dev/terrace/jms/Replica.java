package dev.terrace.jms;

import dev.terrace.client.Versioned;
import dev.terrace.jms.Backlog.Hint;
import dev.terrace.jms.Note.State;
import java.util.Arrays;
import java.util.Optional;
import java.util.concurrent.TimeUnit;

/** This cluster's side of the rule that the last writer wins. One thread at a time may work on a key. */
final class Replica {
    /** An entry, and the note that describes it. */
    record Noted(Note note, Optional<byte[]> value) {}

    private final Settings settings;
    private final Entries entries;
    private final Ledger ledger;
    private final Backlog backlog;

    Replica(Settings settings, Entries entries, Ledger ledger, Backlog backlog) {
        this.settings = settings;
        this.entries = entries;
        this.ledger = ledger;
        this.backlog = backlog;
    }

    /** Stamps the key's state if an app has changed it. Empty if nothing is known of the key. */
    Optional<Noted> observe(byte[] key, Optional<Hint> hint) {
        // Before the read, so that a leader that freezes here cannot give an old value a new time.
        long now = now();
        Optional<Versioned<byte[]>> entry = entries.read(key);
        return bringUpToDate(key, ledger.get(key), entry, hint, now)
                .map(note -> new Noted(note, entry.map(Versioned::value)));
    }

    /** Returns false if the key has a change that is as late. */
    boolean apply(Change change, Optional<Hint> hint) {
        byte[] key = change.key();
        while (true) {
            long now = now();
            Optional<Versioned<byte[]>> entry = entries.read(key);
            Optional<Note> note = ledger.get(key);
            if (isUnnoted(note, entry, hint) && wins(change, note) && holds(entry, change)) {
                // An earlier attempt was cut off between the write and its note.
                ledger.fulfil(noteOf(change, entry.map(Versioned::version).orElse(0L)));
                return true;
            }
            Optional<Note> current = bringUpToDate(key, note, entry, hint, now);
            if (!wins(change, current)) {
                current.filter(winner -> !winner.published()).ifPresent(backlog::remind);
                return false;
            }
            // If an app writes first, the next round stamps its write.
            Optional<Note> written = write(change, entry);
            if (written.isPresent()) {
                ledger.fulfil(written.get());
                return true;
            }
        }
    }

    private Optional<Note> write(Change change, Optional<Versioned<byte[]>> found) {
        ledger.intend(noteOf(change, 0), change.value());
        if (change.value().isEmpty()) {
            return remove(change.key(), found) ? Optional.of(noteOf(change, 0)) : Optional.empty();
        }
        try {
            return entries.put(change.key(), found, change.value().get()).map(version -> noteOf(change, version));
        } catch (Entries.FullException e) {
            // Waiting for room would hold up the removals that make it.
            Note dropped = noteOf(change, found.map(Versioned::version).orElse(0L)).asDropped();
            ledger.intend(dropped, Optional.empty());
            return remove(change.key(), found) ? Optional.of(dropped) : Optional.empty();
        }
    }

    private boolean remove(byte[] key, Optional<Versioned<byte[]>> found) {
        return found.isEmpty() || entries.remove(key, found.get().version());
    }

    private Optional<Note> bringUpToDate(
            byte[] key, Optional<Note> note, Optional<Versioned<byte[]>> entry, Optional<Hint> hint, long now) {
        if (!isUnnoted(note, entry, hint)) {
            return note;
        }
        // The bridge's own write, if it was cut off before its note, must not pass for an app's.
        Optional<Note> own = ledger.intended(key, entry.map(Versioned::value))
                .filter(intent -> isLater(intent.stamp(), note))
                .map(intent -> intent.withVersion(entry.map(Versioned::version).orElse(intent.version())));
        if (own.isPresent()) {
            ledger.fulfil(own.get());
            return own;
        }
        Note next;
        if (entry.isEmpty() && note.filter(known -> isLocalDrop(known, hint)).isPresent()) {
            next = note.get().asDropped();
        } else {
            // A write beats the one that it has replaced, though that came from a clock that is ahead.
            long micros = Math.max(now, note.map(known -> known.stamp().micros() + 1).orElse(0L));
            State state = entry.isPresent() ? State.PRESENT : State.REMOVED;
            long version = entry.map(Versioned::version).orElse(0L);
            next = new Note(key, new Stamp(micros, settings.cluster()), state, version, false);
        }
        ledger.put(next);
        return Optional.of(next);
    }

    private static boolean isUnnoted(Optional<Note> note, Optional<Versioned<byte[]>> entry, Optional<Hint> hint) {
        if (note.isEmpty()) {
            return entry.isPresent() || hint.isPresent();
        }
        Note known = note.get();
        if (entry.isPresent()) {
            return entry.get().version() != known.version();
        }
        return switch (known.state()) {
            case PRESENT -> true;
            case REMOVED -> false;
            // A newer entry has come and gone, so the one that the others still have is out of date.
            case DROPPED -> hint.filter(event -> event.version() > known.version()).isPresent();
        };
    }

    /** Only if the others have the very entry that is gone here. */
    private boolean isLocalDrop(Note note, Optional<Hint> hint) {
        return settings.keepsEvictionsLocal()
                && note.published()
                && hint.filter(event -> event.isDrop() && event.version() == note.version()).isPresent();
    }

    private static boolean wins(Change change, Optional<Note> note) {
        return isLater(change.stamp(), note);
    }

    private static boolean isLater(Stamp stamp, Optional<Note> note) {
        return note.map(known -> stamp.isAfter(known.stamp())).orElse(true);
    }

    private static boolean holds(Optional<Versioned<byte[]>> entry, Change change) {
        return Arrays.equals(entry.map(Versioned::value).orElse(null), change.value().orElse(null));
    }

    private static Note noteOf(Change change, long version) {
        State state = change.value().isPresent() ? State.PRESENT : State.REMOVED;
        return new Note(change.key(), change.stamp(), state, version, true);
    }

    private long now() {
        return TimeUnit.MILLISECONDS.toMicros(settings.clock().millis());
    }
}
