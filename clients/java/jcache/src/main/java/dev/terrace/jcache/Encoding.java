package dev.terrace.jcache;

import dev.terrace.client.Codec;
import java.nio.ByteBuffer;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import java.util.function.Supplier;
import javax.cache.CacheException;
import javax.cache.configuration.Configuration;

/** Checks a cache's keys and values against its types, and turns them into bytes and back. */
final class Encoding<K, V> {
    /** Keys are wrapped, so that they compare by content. */
    static final Codec<ByteBuffer> IDS = Codec.of(ByteBuffer::array, ByteBuffer::wrap);

    private final Class<K> keyType;
    private final Class<V> valueType;
    private final KeyCodec keys;
    private final ValueCodec values;

    Encoding(Configuration<K, V> configuration, Settings settings, ClassLoader loader) {
        keyType = configuration.getKeyType();
        valueType = configuration.getValueType();
        values = new ValueCodec(Codec.serialization(Object.class, settings.filter(keyType, valueType), loader));
        keys = new KeyCodec(values);
    }

    ByteBuffer id(K key) {
        return ByteBuffer.wrap(coded(() -> keys.encode(keyType.cast(Objects.requireNonNull(key, "key")))));
    }

    /** In the order of the keys. */
    Map<ByteBuffer, K> ids(Collection<? extends K> all) {
        var ids = new LinkedHashMap<ByteBuffer, K>();
        Objects.requireNonNull(all, "keys").forEach(key -> ids.put(id(key), key));
        return ids;
    }

    byte[] bytes(V value) {
        return coded(() -> values.encode(valueType.cast(Objects.requireNonNull(value, "value"))));
    }

    K key(ByteBuffer id) {
        return keyType.cast(coded(() -> keys.decode(id.array())));
    }

    /** Null stays null. */
    V value(byte[] bytes) {
        return bytes == null ? null : valueType.cast(coded(() -> values.decode(bytes)));
    }

    private static <T> T coded(Supplier<T> conversion) {
        try {
            return conversion.get();
        } catch (IllegalArgumentException e) {
            boolean filtered = String.valueOf(e.getMessage()).contains("class filter");
            String advice = filtered ? "; see the property " + TerraceCachingProvider.ALLOWED_CLASSES : "";
            throw new CacheException(e.getMessage() + advice, e);
        }
    }
}
