package dev.terrace.client;

import com.atomikos.icatch.jta.UserTransactionManager;
import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.Workspace;
import jakarta.transaction.SystemException;
import jakarta.transaction.TransactionManager;
import java.io.IOException;
import java.util.Map;
import java.util.concurrent.Callable;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;

class AtomikosTest extends ManagerContract {
    private static final UserTransactionManager ATOMIKOS = new UserTransactionManager();

    @BeforeAll
    static void start() throws IOException, SystemException {
        Map.of(
                "log_base_dir", new Workspace("terrace-atomikos-").folder().toString(),
                "tm_unique_name", "test",
                "default_jta_timeout", "60000",
                "recovery_delay", "200",
                "oltp_max_retries", "0",
                "oltp_retry_interval", "10")
                .forEach((name, value) -> System.setProperty("com.atomikos.icatch." + name, value));
        ATOMIKOS.setForceShutdown(true);
        ATOMIKOS.init();
    }

    @AfterAll
    static void stop() {
        ATOMIKOS.close();
    }

    @Override
    TransactionManager manager() {
        return ATOMIKOS;
    }

    @Override
    TransactionManagerLookup lookup() {
        return TransactionManagerLookup.atomikos();
    }

    /** An interrupt closes the file channel of its log. */
    @Override
    boolean survivesInterrupts() {
        return false;
    }

    @Override
    void admit(TerraceClient other) {
        AtomikosRecovery.register(other);
    }

    @Override
    void recoverUntil(TerraceClient through, Callable<Boolean> condition) {
        AtomikosRecovery.register(through);
        Await.until("Atomikos has recovered", condition);
    }
}
