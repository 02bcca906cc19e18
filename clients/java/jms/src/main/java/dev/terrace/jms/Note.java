package dev.terrace.jms;

import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Optional;

/**
 * The latest change of a key that the bridge knows. A cache that differs from its note has been changed by an app. One
 * that agrees with it has not, whatever events say, and that is why nothing is echoed.
 *
 * @param version that of the entry in this cluster, or zero after a removal
 * @param published whether the broker has, or has had, the change
 */
record Note(byte[] key, Stamp stamp, State state, long version, boolean published) {
    enum State {
        PRESENT,
        REMOVED,
        /** Gone from this cluster alone, by eviction or expiry or for want of room. */
        DROPPED
    }

    Note asPublished() {
        return new Note(key, stamp, state, version, true);
    }

    Note withVersion(long written) {
        return new Note(key, stamp, state, written, published);
    }

    Note asDropped() {
        return new Note(key, stamp, State.DROPPED, version, published);
    }

    byte[] encode() {
        byte[] origin = stamp.origin().getBytes(StandardCharsets.US_ASCII);
        return ByteBuffer.allocate(3 + 2 * Long.BYTES + origin.length + key.length)
                .put((byte) state.ordinal())
                .put((byte) (published ? 1 : 0))
                .putLong(version)
                .putLong(stamp.micros())
                .put((byte) origin.length)
                .put(origin)
                .put(key)
                .array();
    }

    /** Empty for what is no note. */
    static Optional<Note> decode(byte[] encoded) {
        var bytes = ByteBuffer.wrap(encoded);
        try {
            int state = Byte.toUnsignedInt(bytes.get());
            boolean published = bytes.get() != 0;
            long version = bytes.getLong();
            long micros = bytes.getLong();
            var origin = new byte[Byte.toUnsignedInt(bytes.get())];
            var key = new byte[bytes.get(origin).remaining()];
            bytes.get(key);
            var stamp = new Stamp(micros, new String(origin, StandardCharsets.US_ASCII));
            return state < State.values().length
                    ? Optional.of(new Note(key, stamp, State.values()[state], version, published))
                    : Optional.empty();
        } catch (BufferUnderflowException e) {
            return Optional.empty();
        }
    }
}
