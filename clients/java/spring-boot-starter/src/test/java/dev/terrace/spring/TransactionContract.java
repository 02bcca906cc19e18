package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;

import dev.terrace.spring.shop.Till;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.transaction.UnexpectedRollbackException;
import org.springframework.transaction.support.TransactionSynchronization;
import org.springframework.transaction.support.TransactionSynchronizationManager;

/** What holds under every transaction manager. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class TransactionContract {
    static final class Failure extends RuntimeException {
        private static final long serialVersionUID = 1;
    }

    ConfigurableApplicationContext app;
    Till till;
    String key;

    abstract SpringApplicationBuilder builder();

    @BeforeAll
    void start() {
        app = builder().run();
        till = app.getBean(Till.class);
    }

    @AfterAll
    void stop() {
        app.close();
    }

    @BeforeEach
    void newKey() {
        key = UUID.randomUUID().toString();
    }

    Cache cache(String name) {
        return app.getBean(CacheManager.class).getCache(name);
    }

    /** As another thread sees it. */
    Long committed(String cache, String key) {
        return CompletableFuture.supplyAsync(() -> cache(cache).get(key, Long.class)).join();
    }

    static Runnable thenFail(Runnable body) {
        return () -> {
            body.run();
            throw new Failure();
        };
    }

    @Test
    void writesShowInsideAtOnceAndOutsideAtTheCommit() {
        till.set(key, 1);
        till.required(() -> {
            till.set(key, 2);
            assertEquals(2, till.balance(key, -1));
            assertEquals(2L, ((Cache.ValueWrapper) cache("balances").retrieve(key).join()).get());
            assertEquals(1, committed("balances", key));
        });
        assertEquals(2, committed("balances", key));
    }

    @Test
    void aRollbackLeavesTheCacheUnchanged() {
        till.set(key, 1);
        assertThrows(Failure.class, () -> till.required(thenFail(() -> {
            till.close(key);
            till.set(key + "put", 2);
            till.balance(key + "loaded", 3);
        })));
        assertEquals(1, committed("balances", key));
        assertNull(committed("balances", key + "put"));
        assertEquals(4, till.balance(key + "loaded", 4));
    }

    @Test
    void aFailedParticipantRollsAllBack() {
        assertThrows(UnexpectedRollbackException.class, () -> till.required(() -> {
            till.set(key, 1);
            assertThrows(Failure.class, () -> till.required(thenFail(() -> {})));
        }));
        assertNull(committed("balances", key));
    }

    @Test
    void aNewTransactionEndsByItself() {
        assertThrows(Failure.class, () -> till.required(thenFail(() -> {
            till.set(key + "before", 1);
            till.requiresNew(() -> till.set(key, 2));
            till.set(key + "after", 3);
        })));
        assertEquals(2, committed("balances", key));
        assertNull(committed("balances", key + "before"));
        assertNull(committed("balances", key + "after"));
    }

    @Test
    void aCallbackAfterTheCommitCanWrite() {
        till.required(() -> {
            TransactionSynchronizationManager.registerSynchronization(new TransactionSynchronization() {
                @Override
                public void afterCommit() {
                    till.set(key, till.balance(key, -1) + 1);
                }
            });
            till.set(key, 1);
        });
        assertEquals(2, committed("balances", key));
    }
}
