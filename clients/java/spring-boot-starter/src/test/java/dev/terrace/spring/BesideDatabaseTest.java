package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;

import dev.terrace.client.TerraceClient;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.support.JdbcTransactionManager;
import org.springframework.transaction.support.TransactionTemplate;

/** An app whose transactions are those of its DataSource. */
class BesideDatabaseTest extends TransactionContract {
    private JdbcTemplate jdbc;

    @Override
    SpringApplicationBuilder builder() {
        return Apps.on(1, "terrace.cache.transaction-aware=true");
    }

    @BeforeEach
    void createTable() {
        jdbc = app.getBean(JdbcTemplate.class);
        jdbc.execute("create table if not exists sales (id varchar)");
    }

    @Test
    void theDatabasesManagerStaysTheDefault() {
        assertInstanceOf(JdbcTransactionManager.class, app.getBean(TransactionTemplate.class).getTransactionManager());
        assertThrows(Failure.class, () -> till.required(thenFail(this::sell)));
        assertEquals(0, sales());
    }

    @Test
    void terracesManagerIsThereByName() {
        assertThrows(Failure.class, () -> till.inTerrace(thenFail(this::sell)));
        assertEquals(1, sales());
        assertNull(committed("balances", key));
    }

    @Test
    void aPlainCacheCanWaitForTheCommit() {
        assertThrows(Failure.class, () -> till.required(thenFail(() -> cache("plain").put(key, 1L))));
        assertNull(committed("plain", key));
        till.required(() -> cache("plain").put(key, 2L));
        assertEquals(2, committed("plain", key));
    }

    @Test
    void aSavepointCannotUndoACacheWriteAndSoStopsTheCommit() {
        till.required(() -> {
            till.set(key, 7);
            assertThrows(Failure.class, () -> till.nested(thenFail(() -> till.balance(key, -1))));
        });
        assertThrows(IllegalStateException.class, () -> till.required(
                () -> assertThrows(Failure.class, () -> till.nested(thenFail(this::sell)))));
        assertEquals(7, committed("balances", key));
    }

    @Test
    void theDatabaseDoesNotCommitWithoutTheCache() {
        assertThrows(IllegalStateException.class, () -> till.required(() -> {
            sell();
            Follower.current(app.getBean(TerraceClient.class)).orElseThrow().call(false, transaction -> {
                transaction.rollback();
                return null;
            });
        }));
        assertEquals(0, sales());
    }

    private void sell() {
        jdbc.update("insert into sales values (?)", key);
        till.set(key, 1);
    }

    private int sales() {
        return jdbc.queryForObject("select count(*) from sales where id = ?", Integer.class, key);
    }
}
