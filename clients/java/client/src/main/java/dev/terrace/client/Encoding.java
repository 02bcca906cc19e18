package dev.terrace.client;

import com.google.protobuf.ByteString;
import java.util.Objects;
import java.util.Optional;

/** A cache's name and codecs. */
record Encoding<K, V>(String cache, Codec<K> keys, Codec<V> values) {
    Encoding {
        Objects.requireNonNull(cache, "name");
        Objects.requireNonNull(keys, "keys");
        Objects.requireNonNull(values, "values");
    }

    ByteString encodeKey(K key) {
        return Wire.key(keys.encode(Objects.requireNonNull(key, "key")));
    }

    ByteString encodeValue(V value) {
        return Wire.value(values.encode(Objects.requireNonNull(value, "value")));
    }

    K decodeKey(ByteString key) {
        return keys.decode(key.toByteArray());
    }

    V decodeValue(ByteString value) {
        return values.decode(value.toByteArray());
    }

    Optional<V> decodeValue(boolean present, ByteString value) {
        return present ? Optional.of(decodeValue(value)) : Optional.empty();
    }
}
