package dev.terrace.bank;

import dev.terrace.client.TerraceClient;
import jakarta.jms.MessageConsumer;
import jakarta.jms.Session;
import java.sql.Connection;

/** Without XA: three transactions, one after the other. No order of them is safe. */
final class PlainTeller implements Teller {
    private final Session session;
    private final MessageConsumer consumer;
    private final TerraceClient client;
    private final Caches caches;
    private final Database database;
    private final Tripwire tripwire;

    PlainTeller(Session session, TerraceClient client, Database database, Tripwire tripwire) throws Exception {
        this.session = session;
        this.client = client;
        this.database = database;
        this.tripwire = tripwire;
        consumer = Broker.subscribe(session);
        caches = new Caches(client);
    }

    @Override
    public void postNext() throws Exception {
        Transfer transfer = Broker.receive(consumer).orElse(null);
        if (transfer == null) {
            return;
        }
        tripwire.begin(transfer);
        try (Connection connection = database.connect()) {
            connection.setAutoCommit(false);
            Database.post(connection, transfer);
            client.transactions().run(() -> caches.post(transfer));
            tripwire.pass(Step.BETWEEN_COMMITS);
            connection.commit();
        }
        session.commit();
    }
}
