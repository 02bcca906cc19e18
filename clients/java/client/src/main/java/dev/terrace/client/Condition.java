package dev.terrace.client;

import com.google.protobuf.ByteString;
import java.util.Objects;
import java.util.function.Function;

/** What a write must find. */
public final class Condition<V> {
    private final Function<Function<V, ByteString>, dev.terrace.v1.Condition.Builder> test;

    private Condition(Function<Function<V, ByteString>, dev.terrace.v1.Condition.Builder> test) {
        this.test = test;
    }

    public static <V> Condition<V> always() {
        return new Condition<>(null);
    }

    public static <V> Condition<V> absent() {
        return new Condition<>(encoder -> dev.terrace.v1.Condition.newBuilder().setPresent(false));
    }

    public static <V> Condition<V> present() {
        return new Condition<>(encoder -> dev.terrace.v1.Condition.newBuilder().setPresent(true));
    }

    public static <V> Condition<V> version(long version) {
        return new Condition<>(encoder -> dev.terrace.v1.Condition.newBuilder().setVersion(version));
    }

    /** Compares the encoded values. */
    public static <V> Condition<V> equalTo(V value) {
        Objects.requireNonNull(value, "value");
        return new Condition<>(encoder -> dev.terrace.v1.Condition.newBuilder().setValue(encoder.apply(value)));
    }

    boolean isAlways() {
        return test == null;
    }

    dev.terrace.v1.Condition.Builder toWire(Function<V, ByteString> encoder) {
        return test.apply(encoder);
    }
}
