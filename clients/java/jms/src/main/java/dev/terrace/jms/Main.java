package dev.terrace.jms;

import dev.terrace.client.TerraceClient;
import dev.terrace.client.TerraceException;
import jakarta.jms.ConnectionFactory;
import java.util.List;
import javax.naming.InitialContext;
import javax.naming.NamingException;

/** Bridges caches in a process of its own, with the broker that JNDI has under {@code ConnectionFactory}. */
public final class Main {
    private Main() {}

    public static void main(String[] arguments) throws InterruptedException {
        if (arguments.length < 3) {
            System.err.println("usage: dev.terrace.jms.Main CLUSTER TOPIC CACHE...");
            System.exit(2);
        }
        try {
            ConnectionFactory connections = InitialContext.doLookup("ConnectionFactory");
            TerraceClient client = TerraceClient.create();
            var builder = JmsBridge.builder(client, connections).cluster(arguments[0]).topic(arguments[1]);
            List<JmsBridge> bridges = List.of(arguments).stream().skip(2).distinct().map(builder::start).toList();
            Runtime.getRuntime().addShutdownHook(new Thread(() -> {
                bridges.forEach(JmsBridge::close);
                client.close();
            }));
        } catch (NamingException e) {
            System.err.println("no ConnectionFactory; is jndi.properties on the class path? " + e.getMessage());
            System.exit(1);
        } catch (IllegalArgumentException | IllegalStateException | TerraceException e) {
            System.err.println(e.getMessage());
            System.exit(1);
        }
        Thread.currentThread().join();
    }
}
