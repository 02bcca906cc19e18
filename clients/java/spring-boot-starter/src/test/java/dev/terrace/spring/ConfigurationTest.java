package dev.terrace.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.Await;
import dev.terrace.devcluster.DevCluster;
import dev.terrace.spring.shop.Catalogue;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.springframework.boot.health.contributor.HealthIndicator;
import org.springframework.boot.health.contributor.Status;
import org.springframework.boot.health.registry.HealthContributorRegistry;
import org.springframework.cache.CacheManager;
import org.springframework.cache.support.NoOpCacheManager;

class ConfigurationTest {
    @Test
    void aChosenCacheTypeWins() {
        try (var app = Apps.on(0, Apps.NO_DATABASE, "spring.cache.type=none").run()) {
            assertInstanceOf(NoOpCacheManager.class, app.getBean(CacheManager.class));
        }
    }

    @Test
    void nullCanBeLeftUncached() throws Exception {
        try (var app = Apps.on(0, Apps.NO_DATABASE, "terrace.cache.cache-null-values=false").run()) {
            Catalogue catalogue = app.getBean(Catalogue.class);
            assertNull(catalogue.findOnce("nothing", () -> null));
            assertEquals("now", catalogue.findOnce("nothing", () -> "now"));
            assertThrows(IllegalArgumentException.class, () -> catalogue.save("nothing", null));
        }
    }

    @Test
    void healthFollowsTheClusterAndAMissingCacheIsExplained() throws Exception {
        try (DevCluster cluster = Apps.start("caches: [{name: only}]");
                var app = Apps.on(0, Apps.NO_DATABASE, "terrace.address=" + cluster.address(0)).run()) {
            Catalogue catalogue = app.getBean(Catalogue.class);
            String message = assertThrows(IllegalStateException.class, () -> catalogue.save(1, 1)).getMessage();
            assertTrue(message.contains("products") && message.contains("cacheTemplate"), message);

            var indicator = (HealthIndicator) app.getBean(HealthContributorRegistry.class).getContributor("terrace");
            Await.until("it is up", () -> indicator.health().getStatus().equals(Status.UP));
            cluster.killSidecar(0);
            assertEquals(Status.DOWN, indicator.health().getStatus());
            cluster.reviveSidecar(0);
            Await.until("it is up again", () -> indicator.health().getStatus().equals(Status.UP));
            cluster.freezeMembers();
            Await.until("it names the stripe", () -> List.of(0)
                    .equals(indicator.health().getDetails().get("unreachableStripes")));
            assertEquals(Status.DOWN, indicator.health().getStatus());
            cluster.thawMembers();
        }
    }
}
