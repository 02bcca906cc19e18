package dev.terrace.client;

import jakarta.transaction.TransactionManager;
import java.util.List;
import java.util.Optional;
import javax.naming.InitialContext;
import javax.naming.NamingException;

final class JndiLookup implements TransactionManagerLookup {
    private final List<String> names;
    private volatile TransactionManager found;

    JndiLookup(List<String> names) {
        this.names = names;
    }

    @Override
    public Optional<TransactionManager> find() {
        if (found == null) {
            names.stream().flatMap(name -> lookUp(name).stream()).findFirst().ifPresent(manager -> found = manager);
        }
        return Optional.ofNullable(found);
    }

    private static Optional<TransactionManager> lookUp(String name) {
        try {
            Object bound = InitialContext.doLookup(name);
            return bound instanceof TransactionManager manager ? Optional.of(manager) : Optional.empty();
        } catch (NamingException unboundOrNoProvider) {
            return Optional.empty();
        }
    }
}
