package dev.terrace.devcluster;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;

/** A temporary folder and the processes that use it. Both go when it is closed, or the JVM exits. */
public final class Workspace implements AutoCloseable {
    private static final long GRACE_SECONDS = 20;

    private record Child(Process process, String stopSignal) {}

    private final Thread exitHook = new Thread(this::discard);
    private final List<Child> children = new ArrayList<>();
    private final Path folder;
    private boolean discarded;

    public Workspace(String prefix) throws IOException {
        // The hook waits for the lock, so it sees the folder however early it runs.
        synchronized (this) {
            Runtime.getRuntime().addShutdownHook(exitHook);
            folder = Files.createTempDirectory(prefix);
        }
    }

    /** Whether the JVM is shutting down, and the workspaces with it. */
    public static boolean isExiting() {
        try {
            Runtime.getRuntime().removeShutdownHook(new Thread());
            return false;
        } catch (IllegalStateException exiting) {
            return true;
        }
    }

    public Path folder() {
        return folder;
    }

    /** The signal, such as {@code TERM}, is the one that makes the process stop its own children and exit. */
    public synchronized Process start(ProcessBuilder builder, String stopSignal) throws IOException {
        if (discarded) {
            throw new IOException("shutting down");
        }
        Process process = builder.start();
        children.add(new Child(process, stopSignal));
        return process;
    }

    /** Runs a command to its end, and returns what it printed. */
    public String run(List<String> command) throws IOException {
        var builder = new ProcessBuilder(command).directory(folder.toFile()).redirectErrorStream(true);
        Process process = start(builder, "TERM");
        String output = new String(process.getInputStream().readAllBytes(), UTF_8);
        if (process.onExit().join().exitValue() != 0) {
            throw new IOException(String.join(" ", command) + " failed: " + output);
        }
        return output;
    }

    static void signal(long pid, String signal) throws IOException {
        // The shell's own kill, since a program of that name need not be installed.
        new ProcessBuilder("sh", "-c", "kill -s " + signal + " " + pid).start().onExit().join();
    }

    @Override
    public void close() {
        discard();
        try {
            Runtime.getRuntime().removeShutdownHook(exitHook);
        } catch (IllegalStateException exiting) {
            // The hook finds nothing left to do.
        }
    }

    private synchronized void discard() {
        if (discarded || folder == null) {
            return;
        }
        discarded = true;
        try {
            for (Child child : children) {
                stop(child);
            }
            try (Stream<Path> paths = Files.walk(folder)) {
                for (Path path : paths.sorted(Comparator.reverseOrder()).toList()) {
                    Files.deleteIfExists(path);
                }
            }
        } catch (IOException e) {
            throw new UncheckedIOException("cannot clean up " + folder, e);
        }
    }

    private static void stop(Child child) throws IOException {
        Process process = child.process();
        if (process.isAlive()) {
            signal(process.pid(), "CONT");
            signal(process.pid(), child.stopSignal());
            process.onExit().completeOnTimeout(process, GRACE_SECONDS, TimeUnit.SECONDS).join();
            process.destroyForcibly().onExit().join();
        }
    }
}
