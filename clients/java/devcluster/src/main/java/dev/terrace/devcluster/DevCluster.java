package dev.terrace.devcluster;

import com.google.gson.Gson;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** A {@code terrace dev} of its own, on free loopback ports and in a temporary folder. */
public final class DevCluster implements AutoCloseable {
    private record ClusterStatus(List<Stripe> stripes) {}

    private record Stripe(boolean connected, List<Member> members) {}

    private record Member(String name, String role) {}

    private final Path binary = binary();
    private final Workspace workspace = new Workspace("terrace-dev-");
    private final int firstPort;
    private final Process dev;

    /** Returns once the cluster is ready. The YAML is that of a {@code CacheCluster}. */
    public DevCluster(String yaml, int sidecars) throws IOException {
        this(yaml, sidecars, Map.of());
    }

    /** The variables are added to the environment of all its processes. */
    public DevCluster(String yaml, int sidecars, Map<String, String> variables) throws IOException {
        try {
            firstPort = Ports.free(2 * sidecars);
            reconfigure(yaml);
            Path log = file("dev.log");
            var command = new ProcessBuilder(
                    binary.toString(), "dev",
                    "--file", file("cluster.yaml").toString(),
                    "--sidecars", String.valueOf(sidecars),
                    "--port", String.valueOf(firstPort),
                    "--dir", workspace.folder().toString());
            command.environment().putAll(variables);
            dev = workspace.start(command.redirectErrorStream(true).redirectOutput(log.toFile()), "TERM");
            Await.until("terrace dev is ready", () -> {
                if (!dev.isAlive()) {
                    throw new IllegalStateException("terrace dev exited: " + Files.readString(log));
                }
                return Files.readString(log).lines().anyMatch(line -> line.startsWith("ready"));
            });
        } catch (IOException | RuntimeException e) {
            workspace.close();
            throw e;
        }
    }

    /** {@code TERRACE_BIN}, or else the debug build, both from the folder in the property {@code terrace.root}. */
    public static Path binary() {
        String named = System.getenv().getOrDefault("TERRACE_BIN", "");
        Path root = Path.of(System.getProperty("terrace.root", "")).toAbsolutePath();
        Path binary = root.resolve(named.isEmpty() ? "target/debug/terrace" : named).normalize();
        if (!Files.isRegularFile(binary) || !Files.isExecutable(binary)) {
            throw new IllegalStateException("there is no terrace program at " + binary
                    + "; run `cargo build --package terrace-cli`, or set TERRACE_BIN");
        }
        return binary;
    }

    public String address(int sidecar) {
        return "127.0.0.1:" + port(sidecar);
    }

    public Path socket(int sidecar) {
        return file("sidecar-" + sidecar + ".sock");
    }

    /** Replaces the spec, which takes effect a moment later. */
    public void reconfigure(String yaml) throws IOException {
        Path next = Files.writeString(file("cluster.next"), yaml);
        Files.move(next, file("cluster.yaml"), StandardCopyOption.ATOMIC_MOVE);
    }

    /** Runs a {@code terrace} command against sidecar 0, and returns what it printed. */
    public String terrace(String... arguments) throws IOException {
        var command = new ArrayList<>(List.of(binary.toString()));
        command.addAll(List.of(arguments));
        command.addAll(List.of("--addr", address(0)));
        return workspace.run(command);
    }

    /** Kills a sidecar with SIGKILL. Nothing is restarted or promoted until {@link #reviveSidecar}. */
    public void killSidecar(int sidecar) throws IOException {
        Workspace.signal(dev.pid(), "STOP");
        signal("sidecar-" + sidecar, "KILL");
        Await.until("the sidecar is gone", () -> Ports.isFree(port(sidecar)));
    }

    /** Kills a sidecar with SIGKILL, and waits only for its end. {@code terrace dev} starts it again. */
    public void crashSidecar(int sidecar) throws IOException {
        var process = ProcessHandle.of(pid("sidecar-" + sidecar));
        signal("sidecar-" + sidecar, "KILL");
        Await.until("the sidecar has ended", () -> process.filter(ProcessHandle::isAlive).isEmpty());
    }

    /** Returns once the sidecar has reached every stripe again. */
    public void reviveSidecar(int sidecar) throws IOException {
        Workspace.signal(dev.pid(), "CONT");
        Await.until("the sidecar is back", () -> {
            try {
                return stripes(sidecar).stream().allMatch(Stripe::connected);
            } catch (IOException notYet) {
                return false;
            }
        });
    }

    /** Stops a sidecar with SIGSTOP, so that calls reach it and get no answer. */
    public void freezeSidecar(int sidecar) throws IOException {
        signal("sidecar-" + sidecar, "STOP");
    }

    public void thawSidecar(int sidecar) throws IOException {
        signal("sidecar-" + sidecar, "CONT");
    }

    /** Stops every member with SIGSTOP. */
    public void freezeMembers() throws IOException {
        signalMembers("STOP");
    }

    public void thawMembers() throws IOException {
        signalMembers("CONT");
    }

    private void signalMembers(String signal) throws IOException {
        try (var files = Files.newDirectoryStream(workspace.folder(), "*-[0-9]*-[0-9]*.pid")) {
            for (Path file : files) {
                signal(file.getFileName().toString().replace(".pid", ""), signal);
            }
        }
    }

    /** Kills the active of every stripe with SIGKILL, and returns their names at once. */
    public List<String> killActives() throws IOException {
        List<String> actives = actives();
        for (String name : actives) {
            signal(name, "KILL");
        }
        return actives;
    }

    /** The names of the members that are active and that sidecar 0 is attached to. */
    public List<String> actives() throws IOException {
        return stripes(0).stream()
                .filter(Stripe::connected)
                .flatMap(stripe -> stripe.members().stream())
                .filter(member -> member.role().equals("Active"))
                .map(Member::name)
                .toList();
    }

    private List<Stripe> stripes(int sidecar) throws IOException {
        String json = workspace.run(List.of(binary.toString(), "status", "-o", "json", "--addr", address(sidecar)));
        return new Gson().fromJson(json, ClusterStatus.class).stripes();
    }

    private void signal(String process, String signal) throws IOException {
        Workspace.signal(pid(process), signal);
    }

    private long pid(String process) throws IOException {
        return Long.parseLong(Files.readString(file(process + ".pid")).strip());
    }

    private int port(int sidecar) {
        return firstPort + 2 * sidecar;
    }

    private Path file(String name) {
        return workspace.folder().resolve(name);
    }

    @Override
    public void close() {
        workspace.close();
    }
}
