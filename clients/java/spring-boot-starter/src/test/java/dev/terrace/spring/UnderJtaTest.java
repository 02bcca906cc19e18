package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;

import com.arjuna.ats.internal.jta.transaction.arjunacore.TransactionImple;
import org.junit.jupiter.api.Test;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.context.annotation.Bean;
import org.springframework.transaction.jta.JtaTransactionManager;

/** An app whose transactions are Narayana's. */
class UnderJtaTest extends TransactionContract {
    static class Narayana {
        @Bean
        JtaTransactionManager transactionManager() {
            return new JtaTransactionManager(
                    com.arjuna.ats.jta.UserTransaction.userTransaction(),
                    com.arjuna.ats.jta.TransactionManager.transactionManager());
        }
    }

    @Override
    SpringApplicationBuilder builder() {
        return Apps.on(0, Apps.NO_DATABASE).sources(Narayana.class);
    }

    @Test
    void anXaStrictCacheIsAResourceOfTheTransaction() {
        till.required(() -> {
            till.set(key, 1);
            cache("strict").put(key, 1L);
            assertEquals(1, TransactionImple.getTransaction().getResources().size());
            assertNull(committed("strict", key));
        });
        assertThrows(Failure.class, () -> till.required(thenFail(() -> cache("strict").evict(key))));
        assertEquals(1, committed("strict", key));
        assertEquals(1, committed("balances", key));
    }
}
