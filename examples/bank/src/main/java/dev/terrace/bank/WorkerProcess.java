package dev.terrace.bank;

import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.Workspace;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;

/** A {@link Worker} in a JVM of its own. */
final class WorkerProcess {
    private final Process process;
    private final Path output;

    WorkerProcess(Workspace workspace, String sidecar, Database database, List<String> arguments) throws IOException {
        var command = new ArrayList<>(List.of(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                // A worker spends most of its short life starting.
                "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData",
                "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote",
                "-Djava.io.tmpdir=" + workspace.folder(),
                "-cp", System.getProperty("java.class.path"),
                Worker.class.getName(), workspace.folder().toString()));
        command.addAll(arguments);
        output = Files.createTempFile(workspace.folder(), "worker", ".log");
        var builder = new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(output.toFile());
        builder.environment().remove("TERRACE_SOCKET");
        builder.environment().put("TERRACE_ADDR", sidecar);
        builder.environment().put(Worker.DATABASE_URL, database.url());
        process = workspace.start(builder, "KILL");
    }

    void awaitTripwire() {
        awaitProgress("the worker is at the place of the crash", () -> {
            if (!process.isAlive()) {
                throw new IllegalStateException("the worker exited early with " + process.exitValue());
            }
            return Files.readAllLines(output).contains(Tripwire.REACHED);
        });
    }

    void halt() throws IOException {
        process.getOutputStream().close();
        awaitExit(Tripwire.HALTED);
    }

    void finishTransfer() throws IOException {
        try (var input = process.outputWriter()) {
            input.write(Tripwire.FINISH + "\n");
        }
        awaitExit(0);
    }

    void awaitExit(int expected) {
        awaitProgress("the worker exits", () -> {
            if (process.isAlive()) {
                return false;
            }
            if (process.exitValue() != expected) {
                throw new IllegalStateException("the worker exited with " + process.exitValue());
            }
            return true;
        });
    }

    private void awaitProgress(String what, Callable<Boolean> condition) {
        try {
            Await.until(what, condition);
        } catch (IllegalStateException e) {
            throw new IllegalStateException(e.getMessage() + ", having printed:\n" + printed(), e);
        }
    }

    private String printed() {
        try {
            return Files.readString(output);
        } catch (IOException e) {
            return e.toString();
        }
    }
}
