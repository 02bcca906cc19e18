package dev.terrace.bank;

import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.Ports;
import dev.terrace.devcluster.Workspace;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.UUID;
import java.util.stream.Stream;

/** A PostgreSQL server of its own, on loopback and in a temporary folder. */
final class Postgres implements AutoCloseable {
    private static final Path DEBIAN_VERSIONS = Path.of("/usr/lib/postgresql");
    private static final boolean ROOT = System.getProperty("user.name").equals("root");

    private final Path programs = findPrograms();
    private final String password = UUID.randomUUID().toString();
    private final int port = Ports.free(1);
    private final Workspace workspace = new Workspace("terrace-postgres-");
    private int databases;

    Postgres() throws IOException {
        try {
            initialise();
            start();
        } catch (IOException | RuntimeException e) {
            workspace.close();
            throw e;
        }
    }

    synchronized Database createDatabase() throws SQLException {
        String name = "bank" + ++databases;
        try (Connection connection = database("postgres").connect()) {
            Database.update(connection, "CREATE DATABASE " + name);
        }
        return database(name);
    }

    private Database database(String name) {
        return new Database("jdbc:postgresql://127.0.0.1:" + port + "/" + name + "?user=bank&password=" + password);
    }

    private void initialise() throws IOException {
        Path passwordFile = Files.writeString(workspace.folder().resolve("password"), password);
        if (ROOT) {
            var owner = passwordFile.getFileSystem().getUserPrincipalLookupService().lookupPrincipalByName("postgres");
            Files.setOwner(passwordFile, owner);
            Files.setOwner(workspace.folder(), owner);
        }
        workspace.run(command("initdb", "--pgdata=data", "--username=bank", "--pwfile=password", "--auth=password",
                "--no-locale", "--encoding=UTF8", "--no-sync"));
    }

    private void start() throws IOException {
        Path log = workspace.folder().resolve("log");
        // The data is thrown away afterwards, and the machine is not among the things that crash: hence no fsync.
        var server = new ProcessBuilder(command("postgres", "-D", "data", "--port=" + port,
                "--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--max_prepared_transactions=10",
                "--shared_buffers=16MB", "--fsync=off"));
        server.directory(workspace.folder().toFile()).redirectErrorStream(true).redirectOutput(log.toFile());
        // TERM would wait for the clients to leave.
        Process process = workspace.start(server, "INT");
        Await.until("PostgreSQL is ready", () -> {
            if (!process.isAlive()) {
                throw new IllegalStateException("PostgreSQL exited: " + Files.readString(log));
            }
            return Files.readString(log).contains("ready to accept connections");
        });
    }

    private List<String> command(String program, String... arguments) {
        var command = new ArrayList<String>();
        // PostgreSQL refuses to run as root.
        if (ROOT) {
            command.addAll(List.of("setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"));
        }
        command.add(programs.resolve(program).toString());
        command.addAll(List.of(arguments));
        return command;
    }

    /** On the PATH, or else where Debian puts them. */
    private static Path findPrograms() {
        var onPath = Stream.of(System.getenv().getOrDefault("PATH", "").split(File.pathSeparator)).map(Path::of);
        String[] versions = Objects.requireNonNullElse(DEBIAN_VERSIONS.toFile().list(), new String[0]);
        var ofDebian = Stream.of(versions)
                .sorted(Comparator.reverseOrder())
                .map(version -> DEBIAN_VERSIONS.resolve(version).resolve("bin"));
        return Stream.concat(onPath, ofDebian)
                .filter(folder -> Files.isExecutable(folder.resolve("initdb")))
                .filter(folder -> Files.isExecutable(folder.resolve("postgres")))
                .findFirst()
                .map(Path::toAbsolutePath)
                .orElseThrow(() -> new IllegalStateException("PostgreSQL's initdb and postgres are neither on the PATH"
                        + " nor under " + DEBIAN_VERSIONS + "; on Debian, run `apt-get install postgresql`"));
    }

    @Override
    public void close() {
        workspace.close();
    }
}
