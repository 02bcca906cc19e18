package dev.terrace.client;

import jakarta.transaction.TransactionManager;
import java.util.List;
import java.util.Optional;

/** Finds the Jakarta transaction manager. It is asked for every call on an {@code Xa} or {@code XaStrict} cache. */
@FunctionalInterface
public interface TransactionManagerLookup {
    /** Empty if there is none, or none yet. */
    Optional<TransactionManager> find();

    /** Under the names that application servers use. */
    static TransactionManagerLookup jndi() {
        return jndi("java:comp/TransactionManager", "java:/TransactionManager", "java:appserver/TransactionManager");
    }

    /** Under the first of these names that has one. */
    static TransactionManagerLookup jndi(String... names) {
        return new JndiLookup(List.of(names));
    }

    /** Finds none unless Narayana is on the class path. */
    static TransactionManagerLookup narayana() {
        return StaticMethodLookup.of("com.arjuna.ats.jta.TransactionManager", "transactionManager");
    }

    /** Finds none unless Atomikos is on the class path and has been started. */
    static TransactionManagerLookup atomikos() {
        return StaticMethodLookup.of("com.atomikos.icatch.jta.TransactionManagerImp", "getTransactionManager");
    }
}
