package dev.terrace.spring;

import dev.terrace.client.Codec;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;

/** A string is its UTF-8, as other clients would write it. Any other key is a byte that text lacks, and a digest. */
final class KeyCodec implements Codec<Object> {
    private static final byte DIGESTED = (byte) 0xff;
    private static final int MOST_BYTES = 4 << 10;

    /** What a scan or a watch of the native cache shows for such a key. It can be used as the key. */
    private record Digested(ByteBuffer bytes) {}

    @Override
    public byte[] encode(Object key) {
        if (key instanceof Digested digested) {
            return digested.bytes().array();
        }
        if (key instanceof String text && StandardCharsets.UTF_8.newEncoder().canEncode(text)) {
            byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
            if (bytes.length <= MOST_BYTES) {
                return bytes;
            }
        }
        byte[] digest = KeyDigest.of(key);
        return ByteBuffer.allocate(1 + digest.length).put(DIGESTED).put(digest).array();
    }

    @Override
    public Object decode(byte[] bytes) {
        return bytes.length > 0 && bytes[0] == DIGESTED ? new Digested(ByteBuffer.wrap(bytes)) : UTF8.decode(bytes);
    }
}
