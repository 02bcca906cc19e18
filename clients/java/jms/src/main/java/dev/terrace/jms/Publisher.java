package dev.terrace.jms;

import dev.terrace.jms.Backlog.Hint;
import dev.terrace.jms.Note.State;
import dev.terrace.jms.Replica.Noted;
import jakarta.jms.JMSException;
import java.util.List;
import java.util.Optional;

/** Stamps this cluster's changes, and publishes them while there is a broker. */
final class Publisher {
    private final Local local;
    private final int maxValueBytes;
    private Comparison comparison;

    Publisher(Local local, int maxValueBytes) {
        this.local = local;
        this.maxValueBytes = maxValueBytes;
    }

    /** After a failure or an outage, which may have left any key unpublished. */
    void startOver() {
        comparison = null;
        local.backlog().markIncomplete();
    }

    /** Deals with a batch of events and a part of the comparison, if one is due. Returns whether there was any. */
    boolean step(Optional<Broker> broker) throws JMSException {
        if (comparison == null && local.backlog().takeIncomplete()) {
            if (broker.isPresent()) {
                greet(broker.get());
            }
            comparison = new Comparison(local, broker.isPresent());
        }
        Replica replica = local.replica();
        List<Hint> hints = local.backlog().take(Workers.BATCH);
        publish(local.workers().map(hints, hint -> replica.observe(hint.key(), Optional.of(hint))), false, broker);
        if (comparison == null) {
            return !hints.isEmpty();
        }
        var suspects = local.workers().map(comparison.next(), key -> replica.observe(key, local.backlog().peek(key)));
        publish(suspects, comparison.resends(), broker);
        if (comparison.finishIfDone()) {
            comparison = null;
            local.counters().comparisons.incrementAndGet();
        }
        return true;
    }

    private void greet(Broker broker) throws JMSException {
        Optional<byte[]> generations = local.ledger().ungreetedGenerations();
        if (generations.isPresent()) {
            broker.sendHello();
            broker.commit();
            local.ledger().markGreeted(generations.get());
        }
    }

    private void publish(List<Optional<Noted>> observed, boolean again, Optional<Broker> broker) throws JMSException {
        List<Noted> due = observed.stream()
                .flatMap(Optional::stream)
                .filter(noted -> noted.note().state() != State.DROPPED && (again || !noted.note().published()))
                .toList();
        if (broker.isEmpty() || due.isEmpty()) {
            return;
        }
        for (Noted noted : due) {
            // The others are better off with a miss than with the old value.
            Optional<byte[]> value = noted.value().filter(bytes -> bytes.length <= maxValueBytes);
            broker.get().send(new Change(noted.note().key(), value, noted.note().stamp()));
        }
        broker.get().commit();
        local.counters().published.addAndGet(due.size());
        local.workers().map(due.stream().map(Noted::note).filter(note -> !note.published()).toList(), note -> {
            local.ledger().put(note.asPublished());
            return note;
        });
    }
}
