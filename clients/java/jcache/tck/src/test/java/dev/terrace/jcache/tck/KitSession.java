package dev.terrace.jcache.tck;

import dev.terrace.devcluster.DevCluster;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import org.junit.platform.launcher.LauncherSession;
import org.junit.platform.launcher.LauncherSessionListener;

/** Gives the kit a cluster, which stops when the JVM exits, and holds its results to account. */
public final class KitSession implements LauncherSessionListener {
    private static final String SPEC = """
            apiVersion: terrace.dev/v1alpha1
            kind: CacheCluster
            metadata: {name: tck}
            spec:
              stripes: 2
              memory: 64Mi
              cacheTemplate: {consistency: Strong, maxCaches: 256}
              caches: [{name: default}]
            """;

    /** Surefire can open several sessions. */
    private static DevCluster cluster;

    private final Tally tally = new Tally();

    @Override
    public void launcherSessionOpened(LauncherSession session) {
        try {
            if (cluster == null) {
                cluster = new DevCluster(SPEC, 1);
                System.setProperty("terrace.address", cluster.address(0));
            }
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        session.getLauncher().registerTestExecutionListeners(tally);
    }

    @Override
    public void launcherSessionClosed(LauncherSession session) {
        try {
            tally.conclude(Path.of(System.getProperty("kit.summary")));
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
