package dev.terrace.jms;

import jakarta.jms.Connection;
import jakarta.jms.JMSException;
import jakarta.jms.Message;
import jakarta.jms.MessageConsumer;
import jakarta.jms.MessageProducer;
import jakarta.jms.Session;
import jakarta.jms.Topic;
import java.lang.System.Logger.Level;
import java.time.Duration;

/** One connection to the topic. After any failure it is closed, and another is made. */
final class Broker implements AutoCloseable {
    private final Messages messages;
    private final Connection connection;
    private final Session sending;
    private final MessageProducer producer;
    private final MessageConsumer consumer;
    private volatile JMSException failure;

    Broker(Settings settings) throws JMSException {
        messages = new Messages(settings.cache(), settings.cluster());
        connection = settings.connections().createConnection();
        try {
            connection.setExceptionListener(e -> failure = e);
            sending = connection.createSession(Session.SESSION_TRANSACTED);
            Topic topic = sending.createTopic(settings.topic());
            producer = sending.createProducer(topic);
            // Shared, so that it needs no client id and a new leader need not wait for a frozen one's connection.
            consumer = connection
                    .createSession(Session.CLIENT_ACKNOWLEDGE)
                    .createSharedDurableConsumer(topic, settings.subscription(), messages.selector());
            connection.start();
        } catch (JMSException | RuntimeException e) {
            close();
            throw e;
        }
    }

    /** Null if none has come in time. */
    Message receive(Duration wait) throws JMSException {
        Message message = consumer.receive(wait.toMillis());
        if (failure != null) {
            throw failure;
        }
        return message;
    }

    void send(Change change) throws JMSException {
        producer.send(messages.encode(sending, change));
    }

    void sendHello() throws JMSException {
        producer.send(messages.hello(sending));
    }

    /** Returns once the broker has all that was sent. */
    void commit() throws JMSException {
        sending.commit();
    }

    @Override
    public void close() {
        try {
            connection.close();
        } catch (JMSException | RuntimeException e) {
            JmsBridge.LOG.log(Level.DEBUG, "cannot close the connection to the broker", e);
        }
    }
}
