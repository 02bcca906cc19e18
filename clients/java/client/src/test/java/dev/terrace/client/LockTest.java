package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.time.Duration;
import java.util.Optional;
import org.junit.jupiter.api.Test;

class LockTest extends ClusterFixture {
    @Test
    void aLockIsLostWhenItsSidecarFallsSilent() throws Throwable {
        CacheLock lock = texts(connect(VICTIM), "plain").lock(key, LockOptions.WRITE.lease(Duration.ofSeconds(2)));
        withVictimFrozen(() -> {
            lock.lost().get();
            assertFalse(lock.isHeld());
            try (CacheLock next = texts(observer, "plain").lock(key)) {
                assertTrue(next.fencingToken() > lock.fencingToken());
            }
        });
        assertFalse(lock.isHeld());
    }

    @Test
    void aLockThatIsGrantedAfterMoreThanItsLeaseIsHeld() throws Exception {
        CacheLock first = texts(observer, "plain").lock(key);
        var cache = texts(client, "plain");
        var second = cache.async().lock(key, LockOptions.WRITE.lease(Duration.ofSeconds(3)));
        assertEquals(Optional.empty(), cache.tryLock(key, Duration.ofSeconds(3)));
        first.close();
        try (CacheLock lock = second.get()) {
            assertTrue(lock.isHeld());
            assertTrue(cache.with(lock.options()).put(key, "a").applied());
        }
        assertFalse(first.lost().isDone());
    }

    @Test
    void aCancelledWaiterNeverKeepsTheLock() {
        var cache = texts(client, "plain");
        CacheLock first = cache.lock(key);
        assertTrue(cache.async().lock(key).cancel(false));
        first.close();
        cache.tryLock(key, Duration.ofMinutes(1)).orElseThrow().close();
    }

    @Test
    void anOwnerTakesItsLockAgain() {
        var cache = texts(client, "plain");
        LockOptions mine = LockOptions.WRITE.owner("me");
        try (CacheLock outer = cache.lock(key, mine); CacheLock inner = cache.lock(key, mine)) {
            assertEquals(outer.fencingToken(), inner.fencingToken());
        }
        var refused = assertThrows(TerraceException.class, () -> cache.lock(key, mine.lease(Duration.ofDays(1))));
        assertEquals(ErrorCode.LIMIT_EXCEEDED, refused.code());
    }
}
