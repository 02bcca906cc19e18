package dev.terrace.spring;

import dev.terrace.client.TransactionManagerLookup;
import jakarta.transaction.TransactionManager;
import java.util.Optional;
import org.springframework.beans.factory.ListableBeanFactory;
import org.springframework.transaction.jta.JtaTransactionManager;

/** Finds the app's JTA manager among its beans. Not before it is needed: its recovery may depend on the client. */
final class JtaBeans implements TransactionManagerLookup {
    private final ListableBeanFactory beans;
    private volatile Optional<TransactionManager> found;

    JtaBeans(ListableBeanFactory beans) {
        this.beans = beans;
    }

    @Override
    public Optional<TransactionManager> find() {
        if (found == null) {
            found = Optional.ofNullable(beans.getBeanProvider(JtaTransactionManager.class).getIfUnique())
                    .map(JtaTransactionManager::getTransactionManager)
                    .or(() -> Optional.ofNullable(beans.getBeanProvider(TransactionManager.class).getIfUnique()));
        }
        return found;
    }
}
