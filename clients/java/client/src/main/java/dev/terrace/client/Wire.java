package dev.terrace.client;

import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.TimeUnit;

/** Conversions to and from the API's messages. */
final class Wire {
    private static final int LARGEST_KEY = 4 << 10;
    private static final int LARGEST_VALUE = 8 << 20;

    private Wire() {}

    static com.google.protobuf.Duration duration(Duration duration) {
        return com.google.protobuf.Duration.newBuilder()
                .setSeconds(duration.getSeconds())
                .setNanos(duration.getNano())
                .build();
    }

    static Duration duration(com.google.protobuf.Duration duration) {
        return Duration.ofSeconds(duration.getSeconds(), duration.getNanos());
    }

    static Optional<Duration> duration(boolean present, com.google.protobuf.Duration duration) {
        return present ? Optional.of(duration(duration)) : Optional.empty();
    }

    /** Cut to a hundred years, so that it can be added to {@link System#nanoTime}. */
    static long nanos(Duration duration) {
        return Math.min(TimeUnit.NANOSECONDS.convert(duration), TimeUnit.DAYS.toNanos(36_500));
    }

    static Duration notNegative(String what, Duration duration) {
        if (duration.isNegative()) {
            throw new IllegalArgumentException(what + " must not be negative, and is " + duration);
        }
        return duration;
    }

    static ByteString key(byte[] key) {
        return limited("key", key, LARGEST_KEY);
    }

    static ByteString value(byte[] value) {
        return limited("value", value, LARGEST_VALUE);
    }

    static ByteString limited(String what, byte[] bytes, int limit) {
        if (bytes.length > limit) {
            throw tooLarge(what, bytes.length, limit);
        }
        return ByteString.copyFrom(bytes);
    }

    static TerraceException tooLarge(String what, int size, int limit) {
        String message = "the " + what + " has " + size + " bytes, and the limit is " + limit;
        return TerraceException.of(ErrorCode.LIMIT_EXCEEDED, message, null);
    }

    static TerraceException failure(dev.terrace.v1.Error error) {
        return TerraceException.of(ErrorCode.named(error.getCode().name()), error.getMessage(), null);
    }
}
