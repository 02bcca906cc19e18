package dev.terrace.client;

import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/**
 * A call of a cache, which {@link CacheCalls} makes either blocking or not.
 *
 * @param send takes the transaction's id
 * @param decode runs the codecs, and so never on the event loop
 */
record Operation<R, T>(Access access, Function<String, CompletableFuture<R>> send, Function<R, T> decode) {
    <U> Operation<R, U> map(Function<T, U> function) {
        return new Operation<>(access, send, decode.andThen(function));
    }
}
