package dev.terrace.client;

import java.util.Objects;
import java.util.Optional;

/** What a {@link Loader} has found. The options give the entry's lifetimes and groups. */
public record Loaded<V>(Optional<V> value, Options options) {
    /** Null stands for none. */
    public static <V> Loaded<V> of(V value) {
        return of(value, Options.DEFAULT);
    }

    public static <V> Loaded<V> of(V value, Options options) {
        return new Loaded<>(Optional.ofNullable(value), Objects.requireNonNull(options, "options"));
    }

    public static <V> Loaded<V> none() {
        return of(null);
    }
}
