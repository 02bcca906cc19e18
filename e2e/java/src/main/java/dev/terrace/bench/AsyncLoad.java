package dev.terrace.bench;

import com.hazelcast.map.IMap;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.SplittableRandom;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Semaphore;
import java.util.concurrent.locks.LockSupport;

/** Keeps a number of calls to a Hazelcast map in flight, with the keys and values that the other systems get. */
final class AsyncLoad {
    private static final int KEY_BYTES = 16;
    private static final long BURSTS = 2000;

    private final IMap<byte[], byte[]> map;
    private final int keys;
    private final int inFlight;
    private final byte[] blank;
    private final Semaphore room;
    private volatile Throwable failure;

    AsyncLoad(IMap<byte[], byte[]> map, int keys, int valueBytes, int inFlight) {
        this.map = map;
        this.keys = keys;
        this.inFlight = inFlight;
        blank = new byte[valueBytes];
        Arrays.fill(blank, (byte) 'v');
        room = new Semaphore(inFlight);
    }

    void fill() {
        for (int number = 0; number < keys; number++) {
            call(true, number, () -> {});
        }
        finish();
    }

    String run(boolean puts, Round round) {
        var random = new SplittableRandom();
        long calls = 0;
        if (round.rate == 0) {
            for (; System.nanoTime() - round.started < round.nanos; calls++) {
                call(puts, random.nextInt(keys), () -> {});
            }
        }
        long bursts = Math.min(round.rate, BURSTS);
        for (long burst = 1; burst <= round.nanos * bursts / 1_000_000_000; burst++) {
            long due = round.started + burst * 1_000_000_000 / bursts;
            while (System.nanoTime() - due < 0) {
                LockSupport.parkNanos(due - System.nanoTime());
            }
            for (; calls < burst * round.rate / bursts; calls++) {
                call(puts, random.nextInt(keys), () -> round.answered(due));
            }
        }
        finish();
        return round.report(calls);
    }

    private void call(boolean put, int number, Runnable answered) {
        byte[] key = "load000000000000".getBytes(StandardCharsets.US_ASCII);
        for (int place = KEY_BYTES - 1, rest = number; rest > 0; place--, rest /= 10) {
            key[place] += (byte) (rest % 10);
        }
        room.acquireUninterruptibly();
        CompletionStage<?> reply = put ? map.setAsync(key, valueOf(key)) : map.getAsync(key);
        // On the thread that has the answer. The default would hand each to the common pool.
        reply.whenCompleteAsync((value, error) -> {
            if (error != null || !(put || isValueOf(key, (byte[]) value))) {
                failure = error != null ? error : new IllegalStateException("a get is wrong");
            }
            answered.run();
            room.release();
        }, Runnable::run);
    }

    private byte[] valueOf(byte[] key) {
        byte[] value = blank.clone();
        System.arraycopy(key, 0, value, 0, KEY_BYTES);
        return value;
    }

    private boolean isValueOf(byte[] key, byte[] value) {
        return value != null
                && Arrays.equals(value, 0, KEY_BYTES, key, 0, KEY_BYTES)
                && Arrays.equals(value, KEY_BYTES, value.length, blank, KEY_BYTES, blank.length);
    }

    private void finish() {
        room.acquireUninterruptibly(inFlight);
        if (failure != null) {
            throw new IllegalStateException("a call failed", failure);
        }
    }
}
