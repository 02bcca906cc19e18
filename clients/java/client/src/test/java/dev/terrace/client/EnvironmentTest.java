package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;

import dev.terrace.devcluster.Workspace;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** An app as it runs in a pod, whose file system may be read-only, and with none of the optional libraries. */
class EnvironmentTest extends ClusterFixture {
    static final class App {
        public static void main(String[] arguments) {
            try (TerraceClient client = TerraceClient.create()) {
                Cache<String, String> cache = client.cache("strict", Codec.UTF8, Codec.UTF8);
                try {
                    cache.get(arguments[0]);
                } catch (TransactionRequiredException noManagerFound) {
                    client.transactions().run(() -> cache.put(arguments[0], "written"));
                }
            }
        }
    }

    @ParameterizedTest
    @CsvSource({"TERRACE_SOCKET, .", "TERRACE_SOCKET, /dev/null/unwritable", "TERRACE_ADDR, /dev/null/unwritable"})
    void findsItsSidecar(String variable, String temporaryFolder) throws IOException {
        String classPath = Stream.of(System.getProperty("java.class.path").split(File.pathSeparator))
                .filter(entry -> !entry.matches(".*/(org/jboss|com/atomikos|io/opentelemetry)/.*"))
                .collect(Collectors.joining(File.pathSeparator));
        String sidecar = variable.equals("TERRACE_SOCKET") ? cluster.socket(0).toString() : cluster.address(0);
        try (var workspace = new Workspace("terrace-app-")) {
            workspace.run(List.of("env", "-u", "TERRACE_SOCKET", variable + "=" + sidecar,
                    Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                    "-XX:TieredStopAtLevel=1", "-Djava.io.tmpdir=" + temporaryFolder,
                    "-cp", classPath, App.class.getName(), key));
        }
        assertEquals("written", committed("strict"));
    }
}
