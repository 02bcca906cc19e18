package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import com.arjuna.ats.arjuna.common.recoveryPropertyManager;
import com.arjuna.ats.arjuna.recovery.RecoveryManager;
import com.arjuna.ats.internal.jta.transaction.arjunacore.TransactionSynchronizationRegistryImple;
import com.arjuna.ats.jta.transaction.Transaction;
import dev.terrace.devcluster.Await;
import jakarta.transaction.RollbackException;
import jakarta.transaction.Status;
import jakarta.transaction.TransactionManager;
import java.io.IOException;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.util.Hashtable;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicReference;
import javax.naming.Context;
import javax.naming.NameNotFoundException;
import javax.naming.spi.InitialContextFactory;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** Also the lookups that can return any manager. */
class NarayanaTest extends ManagerContract {
    private static RecoveryManager recovery;

    @BeforeAll
    static void startRecovery() {
        recoveryPropertyManager.getRecoveryEnvironmentBean().setRecoveryBackoffPeriod(1);
        recovery = RecoveryManager.manager(RecoveryManager.DIRECT_MANAGEMENT);
    }

    @Override
    TransactionManager manager() {
        return com.arjuna.ats.jta.TransactionManager.transactionManager();
    }

    @Override
    TransactionManagerLookup lookup() {
        return TransactionManagerLookup.narayana();
    }

    @Override
    void recoverUntil(TerraceClient through, Callable<Boolean> condition) {
        NarayanaRecovery registration = NarayanaRecovery.register(through, "test");
        try (registration) {
            Await.until("Narayana has recovered", () -> {
                recovery.scan();
                return condition.call();
            });
        }
    }

    @Test
    void theReaperFreesTheKeysOfAnIdleTransaction() throws Exception {
        manager.setTransactionTimeout(2);
        manager.begin();
        texts(client, "xa").put(key, "a");
        Await.until("it is rolled back", () -> manager.getStatus() == Status.STATUS_ROLLEDBACK);
        assertUntouched("xa");
        assertThrows(TransactionRolledBackException.class, () -> texts(client, "xa").get(key));
    }

    @Test
    void onlyXaStrictCanEnlistFromAnInterposedSynchronization() throws Exception {
        var registry = new TransactionSynchronizationRegistryImple();
        manager.begin();
        registry.registerInterposedSynchronization(new LastWrite(List.of("strict")));
        manager.commit();
        assertEquals("a", committed("strict"));

        manager.begin();
        registry.registerInterposedSynchronization(new LastWrite(List.of("xa")));
        assertThrows(RollbackException.class, manager::commit);
        assertUntouched("xa");
    }

    @Test
    void followsChangesOfTheCachesMode() throws IOException {
        changeMode("Local", "TRANSACTION_REQUIRED");
        changeMode("Xa", "0 branches");
        changeMode("XaStrict", "1 branches");
    }

    private void changeMode(String mode, String expected) throws IOException {
        cluster.reconfigure(SPEC + "    - {name: changing, consistency: Strong, transactions: " + mode + "}\n");
        Await.until("the cache acts as " + mode, () -> branchesOrError("changing").equals(expected));
    }

    /** How many resources a read of the cache enlists, or else the code that it fails with. */
    private String branchesOrError(String cache) throws Exception {
        manager.begin();
        try {
            texts(client, cache).get(key);
            return ((Transaction) manager.getTransaction()).getResources().size() + " branches";
        } catch (TerraceException e) {
            return e.code().name();
        } finally {
            manager.rollback();
        }
    }

    @Test
    void theUsersLookupIsTheOnlyOne() throws Exception {
        var offered = new AtomicReference<TransactionManager>();
        assertEnlistsOnlyAfter(() -> Optional.ofNullable(offered.get()), () -> offered.set(manager));
    }

    @Test
    void findsTheManagerThroughJndi() throws Exception {
        try {
            assertEnlistsOnlyAfter(TransactionManagerLookup.jndi(),
                    () -> System.setProperty(Context.INITIAL_CONTEXT_FACTORY, ServerNames.class.getName()));
        } finally {
            System.clearProperty(Context.INITIAL_CONTEXT_FACTORY);
        }
    }

    private void assertEnlistsOnlyAfter(TransactionManagerLookup lookup, Runnable publishManager) throws Exception {
        var cache = texts(connect(builder(0).transactionManager(lookup)), "strict");
        manager.begin();
        assertThrows(TransactionRequiredException.class, () -> cache.put(key, "a"));
        publishManager.run();
        cache.put(key, "a");
        manager.commit();
        assertEquals("a", committed("strict"));
    }

    /** A JNDI provider with one name. */
    public static final class ServerNames implements InitialContextFactory {
        @Override
        public Context getInitialContext(Hashtable<?, ?> environment) {
            InvocationHandler names = (proxy, method, arguments) -> {
                if (method.getName().equals("lookup") && arguments[0].equals("java:/TransactionManager")) {
                    return com.arjuna.ats.jta.TransactionManager.transactionManager();
                }
                throw new NameNotFoundException();
            };
            return (Context) Proxy.newProxyInstance(getClass().getClassLoader(), new Class<?>[] {Context.class}, names);
        }
    }
}
