package dev.terrace.client;

import com.google.protobuf.ByteString;
import java.util.Objects;

/**
 * Which keys to list or remove. It is immutable. The stripes match the bytes that the key codec has written, so a
 * pattern of text needs {@link Codec#UTF8} or {@link Codec#BYTES}. With any other key codec, give the bytes.
 */
public final class KeyPattern {
    private static final int LARGEST_GLOB = 256;
    private static final KeyPattern ALL = prefix(new byte[0]);

    private final ByteString bytes;
    private final boolean isGlob;
    private final boolean isText;

    private KeyPattern(byte[] bytes, boolean isGlob, boolean isText) {
        if (isGlob && bytes.length > LARGEST_GLOB) {
            throw new IllegalArgumentException("a glob has up to " + LARGEST_GLOB + " bytes, not " + bytes.length);
        }
        this.bytes = ByteString.copyFrom(bytes);
        this.isGlob = isGlob;
        this.isText = isText;
    }

    /** For listing only. */
    public static KeyPattern all() {
        return ALL;
    }

    public static KeyPattern prefix(String prefix) {
        return new KeyPattern(Codec.UTF8.encode(Objects.requireNonNull(prefix, "prefix")), false, true);
    }

    /** The keys whose encoding starts with these bytes. */
    public static KeyPattern prefix(byte[] prefix) {
        return new KeyPattern(Objects.requireNonNull(prefix, "prefix"), false, false);
    }

    /**
     * Matches whole keys. {@code *} is any text, {@code ?} one byte, {@code [a-c]} one of these, {@code [^a-c]} any
     * other byte, and a backslash takes the meaning off what follows.
     *
     * @throws IllegalArgumentException if it has more than 256 bytes, or a character beyond ASCII in brackets
     */
    public static KeyPattern glob(String glob) {
        requireAsciiInBrackets(Objects.requireNonNull(glob, "glob"));
        return new KeyPattern(Codec.UTF8.encode(glob), true, true);
    }

    /** As {@link #glob(String)}, on the keys' encoding. */
    public static KeyPattern glob(byte[] glob) {
        return new KeyPattern(Objects.requireNonNull(glob, "glob"), true, false);
    }

    boolean isEmpty() {
        return bytes.isEmpty();
    }

    dev.terrace.v1.KeyPattern toWire(Encoding<?, ?> encoding) {
        // Another codec may put anything before the text, and a removal would then hit the wrong keys.
        if (isText && encoding.keys() != Codec.UTF8 && encoding.keys() != Codec.BYTES) {
            throw new IllegalArgumentException("a pattern of text needs the key codec UTF8 or BYTES, and this view of "
                    + encoding.cache() + " has another; give the pattern as the bytes that the codec writes");
        }
        var pattern = dev.terrace.v1.KeyPattern.newBuilder();
        return (isGlob ? pattern.setGlob(bytes) : pattern.setPrefix(bytes)).build();
    }

    /** Each byte of a longer character would be a member of the class by itself. */
    private static void requireAsciiInBrackets(String glob) {
        boolean inBrackets = false;
        boolean escaped = false;
        for (char each : glob.toCharArray()) {
            if (inBrackets && each > 0x7F) {
                throw new IllegalArgumentException("brackets match one byte, and can hold only ASCII: " + glob);
            }
            if (!escaped && (each == '[' || each == ']')) {
                inBrackets = each == '[';
            }
            escaped = !escaped && each == '\\';
        }
    }
}
