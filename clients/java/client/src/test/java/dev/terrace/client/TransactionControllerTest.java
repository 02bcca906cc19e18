package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class TransactionControllerTest extends ClusterFixture {
    private static final Duration SHORT_CALLS = Duration.ofSeconds(2);

    private TransactionController transactions;
    private Cache<String, String> cache;

    @BeforeEach
    void open() {
        use(client);
    }

    private void use(TerraceClient chosen) {
        transactions = chosen.transactions();
        cache = texts(chosen, "local");
    }

    @Test
    void commitsAcrossCachesAndStripes() {
        Map<String, String> entries = manyEntries(20);
        String id = transactions.begin();
        cache.putAll(entries);
        texts(client, "xa").put(key, "a");
        texts(client, "strict").put(key, "b");
        assertEquals(Outcome.PENDING, transactions.outcome(id));
        assertNull(committed("strict"));

        transactions.commit();
        assertFalse(transactions.isActive());
        assertEquals(Outcome.COMMITTED, observer.transactions().outcome(id));
        assertEquals(entries, transactions.call(() -> cache.getAll(entries.keySet())));
        assertEquals("a", committed("xa"));
        assertEquals("b", committed("strict"));
    }

    @Test
    void rollsBack() {
        String id = transactions.begin();
        cache.put(key, "a");
        transactions.rollback();
        assertEquals(Outcome.ROLLED_BACK, transactions.outcome(id));
        assertUntouched("local");
    }

    @Test
    void workThatThrowsIsRolledBack() {
        var thrown = new IOException();
        assertSame(thrown, assertThrows(IOException.class, () -> transactions.run(() -> {
            cache.put(key, "a");
            throw thrown;
        })));
        assertFalse(transactions.isActive());
        assertUntouched("local");
    }

    @Test
    void belongsToOneThreadAndDoesNotNest() throws Exception {
        assertThrows(IllegalStateException.class, transactions::commit);
        transactions.begin();
        assertThrows(IllegalStateException.class, () -> transactions.run(() -> {}));
        assertTrue(transactions.isActive());
        onAnotherThread(() -> assertThrows(TransactionRequiredException.class, () -> cache.get(key))).get();
        transactions.rollback();
    }

    @Test
    void timesOut() {
        String id = transactions.begin(Duration.ofSeconds(2));
        cache.put(key, "a");
        Await.until("it has timed out", () -> transactions.outcome(id) == Outcome.ROLLED_BACK);
        assertThrows(TransactionTimeoutException.class, transactions::commit);
        assertUntouched("local");
    }

    @Test
    void readsForUpdateLoseNoUpdate() throws Exception {
        var counters = client.cache("local", Codec.UTF8, Codec.LONG);
        Callable<Void> adder = () -> {
            for (int i = 0; i < 20; i++) {
                transactions.run(() -> counters.put(key, counters.getForUpdate(key).orElse(0L) + 1));
            }
            return null;
        };
        for (var task : List.of(onAnotherThread(adder), onAnotherThread(adder), onAnotherThread(adder))) {
            task.get();
        }
        assertEquals("60", committed("local"));
    }

    @Test
    void aDeadlockHasOneVictim() throws Exception {
        var bothHoldOne = new CyclicBarrier(2);
        var first = onAnotherThread(() -> survives(key + 1, key + 2, bothHoldOne));
        var second = onAnotherThread(() -> survives(key + 2, key + 1, bothHoldOne));
        assertNotEquals(first.get(), second.get());
    }

    private boolean survives(String held, String wanted, CyclicBarrier barrier) throws Exception {
        transactions.begin();
        cache.put(held, "a");
        barrier.await();
        try {
            cache.put(wanted, "a");
        } catch (TransactionConflictException e) {
            assertThrows(TransactionConflictException.class, transactions::commit);
            return false;
        }
        transactions.commit();
        return true;
    }

    @Test
    void anInterruptedThreadKeepsItsFlagAndCanRollBack() {
        transactions.begin();
        cache.put(key, "a");
        Thread.currentThread().interrupt();
        assertThrows(CallInterruptedException.class, () -> cache.get(key));
        assertThrows(CallInterruptedException.class, transactions::commit);
        transactions.rollback();
        assertTrue(Thread.interrupted());
        assertUntouched("local");
    }

    @Test
    void aWriteThatIsInterruptedWhileItWaitsPreventsTheCommit() {
        observer.transactions().begin();
        texts(observer, "local").put(key + "held", "a");
        transactions.begin();
        cache.put(key, "a");
        Thread writer = Thread.currentThread();
        onAnotherThread(() -> {
            Await.until("the write waits", () -> writer.getState() == Thread.State.WAITING);
            writer.interrupt();
            return null;
        });
        assertThrows(CallInterruptedException.class, () -> cache.put(key + "held", "b"));
        assertTrue(Thread.interrupted());
        observer.transactions().rollback();
        assertThrows(TransactionRolledBackException.class, transactions::commit);
        assertUntouched("local");
    }

    @Test
    void anUnansweredCommitCanBeLookedUp() throws Throwable {
        use(connect(builder(VICTIM).callTimeout(SHORT_CALLS)));
        String id = transactions.begin(Duration.ofSeconds(4));
        cache.put(key, "a");
        withVictimFrozen(() -> {
            var unknown = assertThrows(OutcomeUnknownException.class, transactions::commit);
            assertEquals(Optional.of(id), unknown.transactionId());
        });
        Await.until("the outcome is settled", () -> transactions.outcome(id) != Outcome.PENDING);
        assertEquals(transactions.outcome(id) == Outcome.COMMITTED ? "a" : null, committed("local"));
    }
}
