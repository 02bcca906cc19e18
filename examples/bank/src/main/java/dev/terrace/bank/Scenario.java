package dev.terrace.bank;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.DevCluster;
import dev.terrace.devcluster.Workspace;
import java.io.IOException;
import java.sql.SQLException;
import java.util.List;

/** A bank with a cluster, a database and a full queue of its own, whose first worker meets a crash. */
final class Scenario implements AutoCloseable {
    private static final int FIRST_SIDECAR = 0;
    private static final int SECOND_SIDECAR = 1;

    private final String mode;
    private final List<Transfer> transfers;
    private final Database database;
    private final DevCluster cluster;
    private final Workspace workspace;
    private final TerraceClient client;
    private final Caches caches;

    Scenario(Postgres postgres, boolean xa, List<Transfer> transfers) throws IOException, SQLException {
        this.mode = xa ? "xa" : "plain";
        this.transfers = transfers;
        database = postgres.createDatabase();
        try (var yaml = Scenario.class.getResourceAsStream("/cluster.yaml")) {
            cluster = new DevCluster(new String(yaml.readAllBytes(), UTF_8), 2);
        }
        workspace = new Workspace("terrace-bank-");
        client = TerraceClient.builder().address(cluster.address(SECOND_SIDECAR)).build();
        caches = new Caches(client);
    }

    /** The transfer that the crash hits. */
    Transfer victim() {
        return transfers.get(transfers.size() / 2);
    }

    /** Opens the accounts, fills the queue, and runs a worker as far as the crash. */
    void runUntil(Crash crash) throws Exception {
        database.openAccounts();
        client.transactions().run(caches::openAccounts);
        try (Broker broker = Worker.openBroker(workspace.folder())) {
            broker.send(transfers);
        }

        var arguments = List.of(mode, String.valueOf(victim().id()), crash.step.name());
        var worker = new WorkerProcess(workspace, cluster.address(FIRST_SIDECAR), database, arguments);
        worker.awaitTripwire();
        switch (crash) {
            case SIDECAR -> {
                cluster.killSidecar(FIRST_SIDECAR);
                worker.finishTransfer();
                cluster.reviveSidecar(FIRST_SIDECAR);
            }
            case ACTIVES, ACTIVES_AND_WORKER -> {
                List<String> killed = cluster.killActives();
                if (crash == Crash.ACTIVES) {
                    worker.finishTransfer();
                } else {
                    worker.halt();
                }
                Await.until("the mirrors have taken over", () ->
                        cluster.actives().stream().filter(name -> !killed.contains(name)).count() == killed.size());
            }
            default -> worker.halt();
        }
    }

    /** Runs a new worker, on the other sidecar, until the queue is empty. */
    void recoverAndFinish() throws IOException {
        new WorkerProcess(workspace, cluster.address(SECOND_SIDECAR), database, List.of(mode)).awaitExit(0);
    }

    /** Only while no worker runs, because it opens the queue's journal. */
    Leftovers leftovers() throws Exception {
        try (Broker broker = Worker.openBroker(workspace.folder())) {
            return new Leftovers(
                    broker.preparedBranches(),
                    Narayana.preparedBranches(List.of(client.xaResource())),
                    database.preparedBranches(),
                    Worker.narayana(workspace.folder()).loggedDecisions(),
                    broker.waitingTransfers());
        }
    }

    Books cachedBooks() {
        return client.transactions().call(caches::read);
    }

    Books databaseBooks() throws SQLException {
        return database.read();
    }

    @Override
    public void close() {
        client.close();
        workspace.close();
        cluster.close();
    }
}
