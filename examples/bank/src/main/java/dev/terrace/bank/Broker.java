package dev.terrace.bank;

import jakarta.jms.JMSContext;
import jakarta.jms.JMSException;
import jakarta.jms.MessageConsumer;
import jakarta.jms.Session;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.activemq.artemis.api.core.QueueConfiguration;
import org.apache.activemq.artemis.api.core.RoutingType;
import org.apache.activemq.artemis.api.core.SimpleString;
import org.apache.activemq.artemis.core.config.impl.ConfigurationImpl;
import org.apache.activemq.artemis.core.server.ActiveMQServer;
import org.apache.activemq.artemis.core.server.ActiveMQServers;
import org.apache.activemq.artemis.core.server.JournalType;
import org.apache.activemq.artemis.core.settings.impl.AddressSettings;
import org.apache.activemq.artemis.jms.client.ActiveMQXAConnectionFactory;

/** The queue of transfers: Artemis inside this JVM, with its journal in a folder that one JVM at a time can use. */
final class Broker implements AutoCloseable {
    private static final String QUEUE = "transfers";
    private static final AtomicInteger BROKERS = new AtomicInteger();
    private static final long RECEIVE_MILLIS = 500;

    private final String url = "vm://" + BROKERS.getAndIncrement();
    private final ActiveMQServer server;
    private final ActiveMQXAConnectionFactory connections = new ActiveMQXAConnectionFactory(url);

    Broker(Path folder) throws Exception {
        // A transfer stays on the queue however often it fails. Empty addresses say that this is meant.
        var settings = new AddressSettings()
                .setMaxDeliveryAttempts(-1)
                .setDeadLetterAddress(SimpleString.of(""))
                .setExpiryAddress(SimpleString.of(""));
        var configuration = new ConfigurationImpl();
        configuration.setBrokerInstance(folder.toFile());
        configuration.addAcceptorConfiguration("local", url)
                .setSecurityEnabled(false)
                .setJMXManagementEnabled(false)
                .setJournalType(JournalType.NIO)
                .setJournalFileSize(1 << 20)
                .setMaxDiskUsage(-1)
                .addAddressSetting(QUEUE, settings)
                .addQueueConfiguration(QueueConfiguration.of(QUEUE).setRoutingType(RoutingType.ANYCAST));
        server = ActiveMQServers.newActiveMQServer(configuration, true);
        server.start();
    }

    ActiveMQXAConnectionFactory connections() {
        return connections;
    }

    void send(List<Transfer> transfers) {
        try (JMSContext context = connections.createContext(JMSContext.SESSION_TRANSACTED)) {
            transfers.forEach(transfer -> context.createProducer().send(context.createQueue(QUEUE), transfer.text()));
            context.commit();
        }
    }

    static MessageConsumer subscribe(Session session) throws JMSException {
        return session.createConsumer(session.createQueue(QUEUE));
    }

    static Optional<Transfer> receive(MessageConsumer consumer) throws JMSException {
        var message = consumer.receive(RECEIVE_MILLIS);
        return message == null ? Optional.empty() : Optional.of(Transfer.parse(message.getBody(String.class)));
    }

    long waitingTransfers() {
        return server.locateQueue(QUEUE).getMessageCount();
    }

    int preparedBranches() {
        return server.getResourceManager().getPreparedTransactions().size();
    }

    @Override
    public void close() {
        connections.close();
        try {
            server.stop();
        } catch (Exception e) {
            throw new IllegalStateException("cannot stop the broker", e);
        }
    }
}
