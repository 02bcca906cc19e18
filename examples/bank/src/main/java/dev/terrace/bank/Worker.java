package dev.terrace.bank;

import dev.terrace.client.TerraceClient;
import jakarta.jms.Session;
import java.nio.file.Path;
import javax.sql.XAConnection;

/**
 * The process that crashes. It recovers what an earlier one left, and posts transfers until the queue is empty. It
 * finds its sidecar as an app in a pod does, from the environment.
 *
 * <p>Arguments: {@code FOLDER xa|plain [TRANSFER STEP]}, where the last two place a {@link Tripwire}.
 */
public final class Worker {
    static final String DATABASE_URL = "BANK_DATABASE_URL";

    private Worker() {}

    public static void main(String[] arguments) {
        Logs.warningsOnly();
        ProcessHandle.current().parent().ifPresent(parent -> parent.onExit().thenRun(() -> System.exit(1)));
        Tripwire tripwire = arguments.length > 2
                ? new Tripwire(Integer.parseInt(arguments[2]), Step.valueOf(arguments[3]))
                : Tripwire.none();
        int status = 0;
        try {
            work(Path.of(arguments[0]), arguments[1].equals("xa"), tripwire);
        } catch (Exception e) {
            e.printStackTrace();
            status = 1;
        }
        System.exit(status);
    }

    static Broker openBroker(Path folder) throws Exception {
        return new Broker(folder.resolve("broker"));
    }

    static Narayana narayana(Path folder) {
        return new Narayana(folder.resolve("transactions"));
    }

    private static void work(Path folder, boolean xa, Tripwire tripwire) throws Exception {
        var database = new Database(System.getenv(DATABASE_URL));
        try (TerraceClient client = TerraceClient.create();
                Broker broker = openBroker(folder);
                var connection = broker.connections().createXAConnection()) {
            Teller teller;
            if (xa) {
                Narayana narayana = narayana(folder);
                narayana.configure();
                XAConnection forRecovery = database.connectForXa();
                narayana.recover(client, connection.createXASession().getXAResource(), forRecovery.getXAResource());
                forRecovery.close();
                teller = new XaTeller(connection.createXASession(), new Caches(client), database, tripwire);
            } else {
                Session session = connection.createSession(Session.SESSION_TRANSACTED);
                teller = new PlainTeller(session, client, database, tripwire);
            }
            connection.start();
            while (broker.waitingTransfers() > 0 && !tripwire.isTripped()) {
                teller.postNext();
            }
        }
    }
}
