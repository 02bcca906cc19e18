package dev.terrace.jms;

import jakarta.jms.BytesMessage;
import jakarta.jms.JMSException;
import jakarta.jms.Message;
import jakarta.jms.Session;
import java.util.Optional;
import java.util.regex.Pattern;

/** The format on the topic, as the README gives it. */
final class Messages {
    /** A message that no retry can make sense of. */
    static final class MalformedException extends Exception {
        private static final long serialVersionUID = 1;

        MalformedException(String reason) {
            super(reason);
        }
    }

    static final Pattern CLUSTER_NAME = Pattern.compile("[A-Za-z0-9_-]{1,63}");
    static final int MOST_VALUE_BYTES = 8 << 20;

    private static final int HEADER_BYTES = 2 * Integer.BYTES;
    private static final int MOST_KEY_BYTES = 4 << 10;
    /** The year 9999, which leaves room to count on from any time. */
    private static final long LATEST_MICROS = 253_402_300_799_000_000L;

    private static final String FORMAT = "terraceFormat";
    private static final String CACHE = "terraceCache";
    private static final String SENDER = "terraceSender";
    private static final String KIND = "terraceKind";
    private static final String ORIGIN = "terraceOrigin";
    private static final String TIME = "terraceTime";

    private final String cache;
    private final String cluster;

    Messages(String cache, String cluster) {
        this.cache = cache;
        this.cluster = cluster;
    }

    /** Selects what the other clusters say about this cache. */
    String selector() {
        return CACHE + " = '" + cache.replace("'", "''") + "' AND " + SENDER + " <> '" + cluster + "'";
    }

    Message hello(Session session) throws JMSException {
        return create(session, "hello");
    }

    Message encode(Session session, Change change) throws JMSException {
        BytesMessage message = create(session, change.value().isPresent() ? "put" : "remove");
        message.setStringProperty(ORIGIN, change.stamp().origin());
        message.setLongProperty(TIME, change.stamp().micros());
        byte[] value = change.value().orElse(new byte[0]);
        message.writeInt(change.key().length);
        message.writeInt(value.length);
        message.writeBytes(change.key());
        message.writeBytes(value);
        return message;
    }

    /** Empty for a hello. */
    static Optional<Change> decode(Message message) throws JMSException, MalformedException {
        require(Integer.valueOf(1).equals(message.getObjectProperty(FORMAT)), FORMAT + " is not the int 1");
        require(message instanceof BytesMessage, "it is not a BytesMessage");
        Object kind = message.getObjectProperty(KIND);
        if ("hello".equals(kind)) {
            return Optional.empty();
        }
        boolean isPut = "put".equals(kind);
        require(isPut || "remove".equals(kind), KIND + " is not put, remove or hello");
        Stamp stamp = stampOf(message);

        var body = (BytesMessage) message;
        require(body.getBodyLength() >= HEADER_BYTES, "the body lacks the lengths of the key and the value");
        int keyLength = body.readInt();
        int valueLength = body.readInt();
        require(keyLength >= 0 && keyLength <= MOST_KEY_BYTES, "the key's length is " + keyLength);
        int mostValueBytes = isPut ? MOST_VALUE_BYTES : 0;
        require(valueLength >= 0 && valueLength <= mostValueBytes, "the value's length is " + valueLength);
        require(body.getBodyLength() == HEADER_BYTES + keyLength + valueLength, "the body is not as long as it says");
        byte[] key = read(body, keyLength);
        return Optional.of(new Change(key, isPut ? Optional.of(read(body, valueLength)) : Optional.empty(), stamp));
    }

    private static Stamp stampOf(Message message) throws JMSException, MalformedException {
        if (!(message.getObjectProperty(TIME) instanceof Long micros) || micros < 0 || micros > LATEST_MICROS) {
            throw new MalformedException(TIME + " is not a long with the microseconds since 1970");
        }
        if (!(message.getObjectProperty(ORIGIN) instanceof String origin) || !CLUSTER_NAME.matcher(origin).matches()) {
            throw new MalformedException(ORIGIN + " is not the name of a cluster");
        }
        return new Stamp(micros, origin);
    }

    private static byte[] read(BytesMessage body, int length) throws JMSException {
        var bytes = new byte[length];
        if (length > 0) {
            body.readBytes(bytes);
        }
        return bytes;
    }

    private static void require(boolean condition, String otherwise) throws MalformedException {
        if (!condition) {
            throw new MalformedException(otherwise);
        }
    }

    private BytesMessage create(Session session, String kind) throws JMSException {
        BytesMessage message = session.createBytesMessage();
        message.setIntProperty(FORMAT, 1);
        message.setStringProperty(CACHE, cache);
        message.setStringProperty(SENDER, cluster);
        message.setStringProperty(KIND, kind);
        return message;
    }
}
