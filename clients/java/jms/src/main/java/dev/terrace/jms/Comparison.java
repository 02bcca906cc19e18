package dev.terrace.jms;

import dev.terrace.client.Page;
import dev.terrace.jms.Note.State;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;

/** One pass over the cache and then the ledger, for the keys on which they differ. It stands in for lost events. */
final class Comparison {
    private final Local local;
    private final Optional<Long> resendRequest;
    private final Iterator<Page.Item<byte[], byte[]>> entries;
    private Iterator<Note> notes;

    Comparison(Local local, boolean canPublish) {
        this.local = local;
        resendRequest = canPublish ? local.ledger().resendRequest() : Optional.empty();
        entries = local.entries().list();
    }

    /** Whether another cluster has asked for every key. */
    boolean resends() {
        return resendRequest.isPresent();
    }

    /** The keys of the next batch that need a closer look. */
    List<byte[]> next() {
        if (entries.hasNext()) {
            return local.workers().filter(take(entries), this::isSuspect).stream().map(Page.Item::key).toList();
        }
        if (notes == null) {
            notes = local.ledger().list();
        }
        return local.workers().filter(take(notes), this::isSuspect).stream().map(Note::key).toList();
    }

    /** To be called once the keys so far have been published. */
    boolean finishIfDone() {
        if (notes == null || notes.hasNext()) {
            return false;
        }
        resendRequest.ifPresent(local.ledger()::completeResend);
        return true;
    }

    private boolean isSuspect(Page.Item<byte[], byte[]> entry) {
        return resends() || local.ledger().get(entry.key())
                .filter(note -> note.published() && note.version() == entry.version())
                .isEmpty();
    }

    private boolean isSuspect(Note note) {
        return note.state() == State.PRESENT
                ? local.entries().read(note.key()).isEmpty()
                : resends() || !note.published();
    }

    private static <T> List<T> take(Iterator<T> source) {
        var batch = new ArrayList<T>();
        while (batch.size() < Workers.BATCH && source.hasNext()) {
            batch.add(source.next());
        }
        return batch;
    }
}
