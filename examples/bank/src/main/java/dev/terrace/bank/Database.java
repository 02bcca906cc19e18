package dev.terrace.bank;

import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.Map;
import java.util.TreeMap;
import javax.sql.XAConnection;
import org.postgresql.xa.PGXADataSource;

/** The books in PostgreSQL. */
record Database(String url) {
    Connection connect() throws SQLException {
        return DriverManager.getConnection(url);
    }

    XAConnection connectForXa() throws SQLException {
        var source = new PGXADataSource();
        source.setUrl(url);
        return source.getXAConnection();
    }

    void openAccounts() throws SQLException {
        try (Connection connection = connect()) {
            update(connection, "CREATE TABLE accounts (name text PRIMARY KEY, balance bigint NOT NULL)");
            // Without a key, so that a transfer that is posted twice shows.
            update(connection, "CREATE TABLE postings (transfer integer NOT NULL)");
            for (String account : Transfer.ACCOUNTS) {
                update(connection, "INSERT INTO accounts VALUES (?, ?)", account, Transfer.OPENING_BALANCE);
            }
        }
    }

    static void post(Connection connection, Transfer transfer) throws SQLException {
        String add = "UPDATE accounts SET balance = balance + ? WHERE name = ?";
        update(connection, add, -transfer.amount(), transfer.from());
        update(connection, add, transfer.amount(), transfer.to());
        update(connection, "INSERT INTO postings VALUES (?)", transfer.id());
    }

    Books read() throws SQLException {
        return new Books(
                query("SELECT name, balance FROM accounts"),
                query("SELECT transfer, count(*) FROM postings GROUP BY transfer"));
    }

    int preparedBranches() throws SQLException {
        return query("SELECT gid, 1 FROM pg_prepared_xacts WHERE database = current_database()").size();
    }

    static void update(Connection connection, String sql, Object... parameters) throws SQLException {
        try (PreparedStatement statement = connection.prepareStatement(sql)) {
            for (int i = 0; i < parameters.length; i++) {
                statement.setObject(i + 1, parameters[i]);
            }
            statement.executeUpdate();
        }
    }

    private Map<String, Long> query(String sql) throws SQLException {
        try (Connection connection = connect(); ResultSet rows = connection.createStatement().executeQuery(sql)) {
            var result = new TreeMap<String, Long>();
            while (rows.next()) {
                result.put(rows.getString(1), rows.getLong(2));
            }
            return result;
        }
    }
}
