package dev.terrace.hibernate;

import dev.terrace.hibernate.Timeline.Stamp;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.hibernate.cache.spi.access.SoftLock;

/**
 * What the key of an entity, a collection or a natural id holds.
 *
 * <pre>
 * absent, Item   --lock-->        Barrier with a holder   --unlock-->   Barrier without one
 * Barrier        --update by its only holder ever-->      Item
 * any            --invalidate-->  Barrier
 * absent, Barrier --load by a transaction that began after it-->  Item
 * </pre>
 */
sealed interface Slot {
    byte ITEM = 1;
    byte BARRIER = 2;

    /** Cached state, for transactions that begin after {@code since}. */
    record Item(long since, byte[] payload) implements Slot {
        @Override
        public byte[] encode() {
            return ByteBuffer.allocate(1 + Long.BYTES + payload.length).put(ITEM).putLong(since).put(payload).array();
        }
    }

    /** One writer's soft lock. Its expiry is unique, and so identifies it. */
    record Holder(Stamp expiry) implements SoftLock {}

    /**
     * Keeps out what was read from the database before {@code raised}, or while a holder is writing.
     *
     * @param contended whether writes have overlapped, so that no holder knows which state is the latest
     */
    record Barrier(Stamp raised, List<Holder> holders, boolean contended) implements Slot {
        Barrier(Stamp raised) {
            this(raised, List.of(), false);
        }

        @Override
        public byte[] encode() {
            var bytes = ByteBuffer.allocate(2 + 2 * Long.BYTES * (1 + holders.size()));
            bytes.put(BARRIER).put((byte) (contended ? 1 : 0)).putLong(raised.micros()).putLong(raised.instance());
            holders.forEach(holder -> bytes.putLong(holder.expiry().micros()).putLong(holder.expiry().instance()));
            return bytes.array();
        }
    }

    byte[] encode();

    /** Empty for bytes that something else has written. */
    static Optional<Slot> decode(byte[] encoded) {
        var bytes = ByteBuffer.wrap(encoded);
        try {
            return switch (bytes.get()) {
                case ITEM -> Optional.of(decodeItem(bytes));
                case BARRIER -> Optional.of(decodeBarrier(bytes));
                default -> Optional.empty();
            };
        } catch (BufferUnderflowException e) {
            return Optional.empty();
        }
    }

    private static Item decodeItem(ByteBuffer bytes) {
        long since = bytes.getLong();
        var payload = new byte[bytes.remaining()];
        bytes.get(payload);
        return new Item(since, payload);
    }

    private static Barrier decodeBarrier(ByteBuffer bytes) {
        boolean contended = bytes.get() != 0;
        var raised = new Stamp(bytes.getLong(), bytes.getLong());
        var holders = new ArrayList<Holder>();
        while (bytes.hasRemaining()) {
            holders.add(new Holder(new Stamp(bytes.getLong(), bytes.getLong())));
        }
        return new Barrier(raised, holders, contended);
    }
}
