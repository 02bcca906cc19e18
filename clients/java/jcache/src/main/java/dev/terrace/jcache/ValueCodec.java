package dev.terrace.jcache;

import dev.terrace.client.Codec;

/**
 * Text as UTF-8, which other languages can read, and all else serialized. No UTF-8 starts as a serialized object does.
 */
record ValueCodec(Codec<Object> serialization) implements Codec<Object> {
    private static final byte STREAM_MAGIC = (byte) 0xAC;

    @Override
    public byte[] encode(Object value) {
        if (value instanceof String text) {
            try {
                return Codec.UTF8.encode(text);
            } catch (IllegalArgumentException unpairedSurrogate) {
                return serialization.encode(text);
            }
        }
        return serialization.encode(value);
    }

    @Override
    public Object decode(byte[] bytes) {
        return bytes.length > 0 && bytes[0] == STREAM_MAGIC ? serialization.decode(bytes) : Codec.UTF8.decode(bytes);
    }
}
