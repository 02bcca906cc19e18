package dev.terrace.jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.DevCluster;
import dev.terrace.devcluster.Ports;
import dev.terrace.devcluster.Workspace;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The example bridges one cluster, and the program the other. */
class ReadmeTest {
    @Test
    void theExampleAndTheProgramRun(@TempDir Path folder) throws Exception {
        var broker = new Artemis(folder.resolve("broker"), "tcp://127.0.0.1:" + Ports.free(1));
        Files.writeString(folder.resolve("jndi.properties"), """
                java.naming.factory.initial=org.apache.activemq.artemis.jndi.ActiveMQInitialContextFactory
                connectionFactory.ConnectionFactory=%s
                """.formatted(broker.url));
        String classPath = compile(folder);
        try (var east = new DevCluster(block("yaml"), 1);
                var west = new DevCluster(block("yaml"), 1);
                var inEast = TerraceClient.builder().address(east.address(0)).build();
                var inWest = TerraceClient.builder().address(west.address(0)).build();
                var workspace = new Workspace("terrace-readme-")) {
            Path log = folder.resolve("bridges.log");
            List<Process> bridges = List.of(
                    workspace.start(java(classPath, east, broker, log, "shop.Example"), "TERM"),
                    workspace.start(
                            java(classPath, west, broker, log, "dev.terrace.jms.Main", "west", "terrace", "prices"),
                            "TERM"));

            inEast.cache("prices", Codec.UTF8, Codec.LONG).put("tea", 250L);
            Await.until("the price has arrived", () -> {
                assertTrue(bridges.stream().allMatch(Process::isAlive), Files.readString(log));
                return inWest.cache("prices", Codec.UTF8, Codec.LONG).get("tea").equals(Optional.of(250L));
            });
        } finally {
            broker.stop();
        }
    }

    private static ProcessBuilder java(String classPath, DevCluster cluster, Artemis broker, Path log, String... main) {
        String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
        var builder = new ProcessBuilder(java, "-XX:TieredStopAtLevel=1", "-cp", classPath);
        builder.command().addAll(List.of(main));
        builder.environment().put("TERRACE_SOCKET", cluster.socket(0).toString());
        builder.environment().put("BROKER_URL", broker.url);
        return builder.redirectErrorStream(true).redirectOutput(ProcessBuilder.Redirect.appendTo(log.toFile()));
    }

    private static String block(String language) throws IOException {
        return Files.readString(Path.of("README.md")).split("```" + language + "\n", 2)[1].split("```", 2)[0];
    }

    /** Compiles the example, and returns a class path that has it. */
    private static String compile(Path folder) throws IOException {
        String source = Files.writeString(folder.resolve("Example.java"), block("java")).toString();
        String libraries = System.getProperty("java.class.path");
        String[] arguments = {"-proc:none", "-cp", libraries, "-d", folder.toString(), source};
        assertEquals(0, ToolProvider.getSystemJavaCompiler().run(null, null, null, arguments));
        return folder + File.pathSeparator + libraries;
    }
}
