package dev.terrace.bench;

import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.Vector;
import java.util.function.BiConsumer;
import java.util.function.Function;
import site.ycsb.ByteArrayByteIterator;
import site.ycsb.ByteIterator;
import site.ycsb.DB;
import site.ycsb.Status;
import site.ycsb.measurements.Measurements;

/** A cache as YCSB's database. A record has one field, which is the entry's value. */
final class Binding extends DB {
    /** A miss is null. */
    record Store(Function<String, byte[]> get, BiConsumer<String, byte[]> put) {}

    private static final String FIELD = "field0";

    private final Measurements measurements = Measurements.getMeasurements();
    private final Store store;
    private final Round round;

    Binding(Store store, Round round) {
        this.store = store;
        this.round = round;
    }

    @Override
    public Status read(String table, String key, Set<String> fields, Map<String, ByteIterator> result) {
        byte[] value = store.get().apply(key);
        if (value == null) {
            return Status.NOT_FOUND;
        }
        result.put(FIELD, new ByteArrayByteIterator(value));
        return answered();
    }

    @Override
    public Status update(String table, String key, Map<String, ByteIterator> values) {
        store.put().accept(key, values.get(FIELD).toArray());
        return answered();
    }

    @Override
    public Status insert(String table, String key, Map<String, ByteIterator> values) {
        return update(table, key, values);
    }

    @Override
    public Status scan(
            String table, String first, int count, Set<String> fields, Vector<HashMap<String, ByteIterator>> result) {
        return Status.NOT_IMPLEMENTED;
    }

    @Override
    public Status delete(String table, String key) {
        return Status.NOT_IMPLEMENTED;
    }

    private Status answered() {
        if (round.rate > 0) {
            round.answered(measurements.getIntendedtartTimeNs());
        }
        return Status.OK;
    }
}
