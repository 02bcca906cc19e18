package dev.terrace.hibernate;

import java.io.IOException;
import java.io.ObjectOutputStream;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.security.DigestOutputStream;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Collectors;
import org.hibernate.cache.CacheException;

/**
 * Keys as text that is the same in every JVM. Hibernate's own key objects will not do: they serialize a hash code,
 * which for an enum differs between JVMs.
 */
final class Keys {
    /** At three bytes each, this many fit Terrace's limit. */
    private static final int MOST_CHARS = 1024;

    /** The key of an entity, a collection or a natural id, such as {@code shop.Book#7}. */
    record Key(String text, Object id) {
        @Override
        public String toString() {
            return text;
        }
    }

    private Keys() {}

    /** The id is in Hibernate's disassembled form: a basic value, or an array of those. */
    static Key of(String role, String tenant, Object id) {
        String text = role + (tenant == null ? "" : "@" + describe(tenant)) + "#" + describe(id);
        boolean fits = text.length() <= MOST_CHARS && StandardCharsets.UTF_8.newEncoder().canEncode(text);
        return new Key(fits ? text : "#" + digest(text), id);
    }

    static String ofQuery(Object queryKey) {
        return "?" + digest(queryKey);
    }

    private static String describe(Object value) {
        if (value == null || value instanceof Number || value instanceof Boolean || value instanceof UUID) {
            return String.valueOf(value);
        }
        if (value instanceof String || value instanceof Character) {
            return "'" + value.toString().replace("'", "''") + "'";
        }
        if (value instanceof Enum<?> constant) {
            return "." + constant.name();
        }
        if (value instanceof Object[] parts) {
            return Arrays.stream(parts).map(Keys::describe).collect(Collectors.joining(",", "(", ")"));
        }
        return "~" + digest(value);
    }

    private static String digest(Object value) {
        try {
            var sha256 = MessageDigest.getInstance("SHA-256");
            try (var out = new SharingStream(new DigestOutputStream(OutputStream.nullOutputStream(), sha256))) {
                out.writeObject(value);
            }
            return HexFormat.of().formatHex(sha256.digest());
        } catch (IOException | NoSuchAlgorithmException e) {
            throw new CacheException("cannot make a cache key of a " + value.getClass().getName() + ": " + e, e);
        }
    }

    /** Serialization tells one string that occurs twice from two equal ones, which a key must not. */
    private static final class SharingStream extends ObjectOutputStream {
        private final Map<Object, Object> seen = new HashMap<>();

        SharingStream(OutputStream out) throws IOException {
            super(out);
            enableReplaceObject(true);
        }

        @Override
        protected Object replaceObject(Object object) {
            boolean isValue = object instanceof String || object instanceof Number || object instanceof UUID;
            return isValue ? seen.computeIfAbsent(object, first -> first) : object;
        }
    }
}
