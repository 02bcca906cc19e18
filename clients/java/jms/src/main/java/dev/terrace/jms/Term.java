package dev.terrace.jms;

import dev.terrace.client.TerraceException;
import jakarta.jms.JMSException;
import jakarta.jms.JMSRuntimeException;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Optional;

/** The work of one leader. It receives and publishes in turns, so that no key is published and applied at once. */
final class Term implements AutoCloseable {
    private static final Duration IDLE_WAIT = Duration.ofMillis(50);
    private static final Duration BUSY_WAIT = Duration.ofMillis(1);
    private static final Duration RETRY = Duration.ofSeconds(1);

    private final Settings settings;
    private final Local local;
    private final Publisher publisher;
    private Broker broker;
    private Receiver receiver;
    private long connectAt = System.nanoTime();
    private long receiveAt = System.nanoTime();
    private boolean outageLogged;
    private boolean busy;

    Term(Settings settings, Entries entries, Ledger ledger, Backlog backlog, Counters counters) {
        this.settings = settings;
        var replica = new Replica(settings, entries, ledger, backlog);
        local = new Local(entries, ledger, replica, backlog, new Workers(), counters);
        publisher = new Publisher(local, settings.maxValueBytes());
    }

    void step() throws InterruptedException {
        try {
            if (broker == null && isDue(connectAt)) {
                connect();
            }
            receive(busy ? BUSY_WAIT : IDLE_WAIT);
            busy = publisher.step(Optional.ofNullable(broker));
        } catch (JMSException | JMSRuntimeException e) {
            JmsBridge.LOG.log(
                    outageLogged ? Level.DEBUG : Level.WARNING,
                    "the bridge of " + settings.cache() + " has no broker, and keeps trying",
                    e);
            outageLogged = true;
            if (broker != null) {
                publisher.startOver();
            }
            disconnect();
            connectAt = System.nanoTime() + RETRY.toNanos();
        } catch (TerraceException | DegradedException e) {
            JmsBridge.LOG.log(Level.WARNING, "cannot publish " + settings.cache() + " for now: " + e.getMessage());
            publisher.startOver();
            Thread.sleep(RETRY.toMillis());
        }
    }

    private void connect() throws JMSException {
        broker = new Broker(settings);
        receiver = new Receiver(broker, local);
        publisher.startOver();
        JmsBridge.LOG.log(Level.INFO, "bridging " + settings.cache() + " over " + settings.topic());
        outageLogged = false;
    }

    private void receive(Duration wait) throws JMSException, InterruptedException {
        local.counters().connected = broker != null;
        if (broker == null || !isDue(receiveAt)) {
            Thread.sleep(wait.toMillis());
            return;
        }
        try {
            receiver.step(wait);
        } catch (TerraceException | DegradedException e) {
            JmsBridge.LOG.log(Level.WARNING, "cannot write " + settings.cache() + " for now: " + e.getMessage());
            receiveAt = System.nanoTime() + RETRY.toNanos();
        }
    }

    private static boolean isDue(long nanoTime) {
        return System.nanoTime() - nanoTime >= 0;
    }

    @Override
    public void close() {
        disconnect();
        local.workers().close();
    }

    private void disconnect() {
        local.counters().connected = false;
        if (broker != null) {
            broker.close();
            broker = null;
            receiver = null;
        }
    }
}
