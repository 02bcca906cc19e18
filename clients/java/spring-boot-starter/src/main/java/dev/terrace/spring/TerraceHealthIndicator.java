package dev.terrace.spring;

import dev.terrace.client.ClusterStatus;
import dev.terrace.client.TerraceClient;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.springframework.boot.health.contributor.AbstractHealthIndicator;
import org.springframework.boot.health.contributor.Health;
import org.springframework.boot.health.contributor.Status;

/** Up while the sidecar answers and is attached to every stripe. */
final class TerraceHealthIndicator extends AbstractHealthIndicator {
    private final TerraceClient client;
    private final Duration timeout;

    TerraceHealthIndicator(TerraceClient client, Duration timeout) {
        super("Terrace health check failed");
        this.client = client;
        this.timeout = timeout;
    }

    @Override
    protected void doHealthCheck(Health.Builder health) throws Exception {
        CompletableFuture<ClusterStatus> answer = client.async().status();
        try {
            ClusterStatus status = answer.get(timeout.toMillis(), TimeUnit.MILLISECONDS);
            List<Integer> unreachable = status.stripes().stream()
                    .filter(stripe -> !stripe.connected())
                    .map(ClusterStatus.Stripe::index)
                    .toList();
            health.status(unreachable.isEmpty() ? Status.UP : Status.DOWN)
                    .withDetail("cluster", status.name())
                    .withDetail("stripes", status.stripes().size())
                    .withDetail("unreachableStripes", unreachable);
        } catch (TimeoutException e) {
            health.down().withDetail("error", "the sidecar did not answer within " + timeout.toMillis() + " ms");
        } finally {
            answer.cancel(false);
        }
    }
}
