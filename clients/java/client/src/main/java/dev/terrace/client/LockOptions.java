package dev.terrace.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import dev.terrace.v1.LockMode;
import dev.terrace.v1.LockRequest;
import java.time.Duration;

/** Which lock to take. It is immutable. */
public final class LockOptions {
    public static final LockOptions WRITE = new LockOptions(LockMode.LOCK_MODE_WRITE, null, "");
    public static final LockOptions READ = new LockOptions(LockMode.LOCK_MODE_READ, null, "");

    private static final int LONGEST_OWNER = 4 << 10;

    private final LockMode mode;
    private final Duration lease;
    private final String owner;

    private LockOptions(LockMode mode, Duration lease, String owner) {
        this.mode = mode;
        this.lease = lease;
        this.owner = owner;
    }

    /** How long the lock outlasts a holder that freezes: from a second to the cluster's {@code lockLease}. */
    public LockOptions lease(Duration lease) {
        return new LockOptions(mode, Wire.notNegative("a lease", lease), owner);
    }

    /** An owner can take a lock that it holds again. Without one, each acquisition is its own owner. */
    public LockOptions owner(String owner) {
        Wire.limited("owner", owner.getBytes(UTF_8), LONGEST_OWNER);
        return new LockOptions(mode, lease, owner);
    }

    LockRequest.Acquire toWire(String cache, ByteString key) {
        var acquire = LockRequest.Acquire.newBuilder().setCache(cache).setKey(key).setMode(mode).setOwner(owner);
        return (lease == null ? acquire : acquire.setLease(Wire.duration(lease))).build();
    }
}
