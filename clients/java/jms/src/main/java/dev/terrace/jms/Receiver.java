package dev.terrace.jms;

import dev.terrace.jms.Messages.MalformedException;
import jakarta.jms.JMSException;
import jakarta.jms.Message;
import java.lang.System.Logger.Level;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Applies what comes over one connection. While Terrace fails, it keeps its batch and does not acknowledge it: to hand
 * it back to the broker each time would soon make it dead letters.
 */
final class Receiver {
    private static final Duration SHORTEST_WAIT = Duration.ofMillis(1);

    private final Broker broker;
    private final Local local;
    private final Map<ByteBuffer, Change> changes = new ConcurrentHashMap<>();
    private boolean greeted;
    private Message last;

    Receiver(Broker broker, Local local) {
        this.broker = broker;
        this.local = local;
    }

    /** Deals with a batch, and waits so long for its first message. */
    void step(Duration wait) throws JMSException {
        if (last == null) {
            receive(wait);
        }
        if (greeted) {
            local.ledger().requestResend();
            local.backlog().markIncomplete();
            greeted = false;
        }
        local.workers().map(List.copyOf(changes.values()), this::apply);
        if (last != null) {
            last.acknowledge();
            last = null;
        }
    }

    private void receive(Duration wait) throws JMSException {
        for (int count = 0; count < Workers.BATCH; count++) {
            Message message = broker.receive(count == 0 ? wait : SHORTEST_WAIT);
            if (message == null) {
                return;
            }
            last = message;
            try {
                Optional<Change> change = Messages.decode(message);
                greeted |= change.isEmpty();
                change.ifPresent(next -> changes.merge(ByteBuffer.wrap(next.key()), next, this::later));
            } catch (MalformedException e) {
                local.counters().malformed.incrementAndGet();
                JmsBridge.LOG.log(
                        Level.WARNING, "dropped message " + message.getJMSMessageID() + ": " + e.getMessage());
            }
        }
    }

    private Change later(Change one, Change other) {
        local.counters().superseded.incrementAndGet();
        return other.stamp().isAfter(one.stamp()) ? other : one;
    }

    private Change apply(Change change) {
        boolean applied = local.replica().apply(change, local.backlog().peek(change.key()));
        (applied ? local.counters().applied : local.counters().superseded).incrementAndGet();
        return changes.remove(ByteBuffer.wrap(change.key()));
    }
}
