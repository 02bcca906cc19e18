package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;

import dev.terrace.client.Codec;
import dev.terrace.client.Outcome;
import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.Await;
import org.junit.jupiter.api.Test;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.transaction.PlatformTransactionManager;
import org.springframework.transaction.UnexpectedRollbackException;
import org.springframework.transaction.support.TransactionTemplate;

/** An app with no other transaction manager. */
class TerraceAloneTest extends TransactionContract {
    @Override
    SpringApplicationBuilder builder() {
        return Apps.on(0, Apps.NO_DATABASE);
    }

    @Test
    void theClientsOwnCallsTakePart() {
        assertInstanceOf(TerraceTransactionManager.class, app.getBean(PlatformTransactionManager.class));
        var counters = app.getBean(TerraceClient.class).cache("balances", Codec.UTF8, Codec.LONG);
        till.required(() -> counters.increment(key, 5));
        assertThrows(Failure.class, () -> till.required(thenFail(() -> counters.increment(key, 1))));
        till.required(() -> assertEquals(5, counters.get(key).orElseThrow()));
    }

    @Test
    void aTimeoutRollsBack() {
        var transactions = app.getBean(TerraceClient.class).transactions();
        var template = new TransactionTemplate(app.getBean(PlatformTransactionManager.class));
        template.setTimeout(1);
        assertThrows(UnexpectedRollbackException.class, () -> template.executeWithoutResult(status -> {
            String id = transactions.current().orElseThrow().id();
            Await.until("it has timed out", () -> transactions.outcome(id) != Outcome.PENDING);
        }));
        assertNull(transactions.current().orElse(null));
    }
}
