package dev.terrace.hibernate;

import com.arjuna.ats.internal.jta.transaction.arjunacore.TransactionSynchronizationRegistryImple;
import jakarta.transaction.Synchronization;
import jakarta.transaction.Transaction;
import jakarta.transaction.TransactionManager;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import javax.sql.DataSource;
import javax.sql.XAConnection;
import org.h2.jdbcx.JdbcDataSource;

/** What an application server's pool does: gives each JTA transaction one XA connection to H2. */
final class EnlistingDataSource {
    private final JdbcDataSource h2 = new JdbcDataSource();
    private final Map<Transaction, Connection> enlisted = new ConcurrentHashMap<>();

    private EnlistingDataSource(String url) {
        h2.setURL(url);
    }

    static DataSource create(String url, TransactionManager manager) {
        var source = new EnlistingDataSource(url);
        return intercept(DataSource.class, source.h2, "getConnection", (proxy, method, arguments) -> {
            Transaction transaction = manager.getTransaction();
            return transaction == null ? source.h2.getConnection() : source.connectionOf(transaction);
        });
    }

    private Connection connectionOf(Transaction transaction) throws Exception {
        if (!enlisted.containsKey(transaction)) {
            XAConnection xa = h2.getXAConnection();
            enlisted.put(transaction, intercept(Connection.class, xa.getConnection(), "close", (p, m, a) -> null));
            transaction.enlistResource(xa.getXAResource());
            new TransactionSynchronizationRegistryImple()
                    .registerInterposedSynchronization(new Synchronization() {
                        @Override
                        public void beforeCompletion() {}

                        @Override
                        public void afterCompletion(int status) {
                            enlisted.remove(transaction);
                            try {
                                xa.close();
                            } catch (SQLException e) {
                                throw new IllegalStateException(e);
                            }
                        }
                    });
        }
        return enlisted.get(transaction);
    }

    private static <T> T intercept(Class<T> type, T target, String name, InvocationHandler instead) {
        InvocationHandler handler = (proxy, method, arguments) -> {
            try {
                return method.getName().equals(name)
                        ? instead.invoke(proxy, method, arguments)
                        : method.invoke(target, arguments);
            } catch (InvocationTargetException e) {
                throw e.getCause();
            }
        };
        return type.cast(Proxy.newProxyInstance(App.class.getClassLoader(), new Class<?>[] {type}, handler));
    }
}
