package dev.terrace.hibernate;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;

import dev.terrace.hibernate.model.Stock;
import java.time.Duration;
import java.util.HashMap;
import java.util.function.Function;
import org.hibernate.Session;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** What the fast instance reads first seems, by the clocks, to come after what the slow one then writes. */
class ClockSkewTest {
    private static final Duration LIMIT = Duration.ofHours(1);
    private static App fast;
    private static App slow;

    @BeforeAll
    static void start() {
        // The fast one first, so that the region's fence is its own and lets its loads in.
        fast = start(0, Duration.ofMinutes(30));
        slow = start(1, Duration.ZERO);
    }

    private static App start(int sidecar, Duration offset) {
        var settings = new HashMap<>(App.skewed(offset, LIMIT));
        settings.put("hibernate.cache.region_prefix", "skew");
        return new App(Cluster.address(sidecar), "skew", settings, Stock.class);
    }

    @AfterAll
    static void stop() {
        fast.close();
        slow.close();
    }

    @Test
    void anOvertakenLoadIsNotCached() {
        fast.insert(new Stock(), 1, 1);
        assertEquals(1, fast.cachedAmount(Stock.class, 1));
        TwoInstancesTest.loadFromBefore(
                fast, Stock.class, 1, () -> slow.run(session -> session.remove(session.find(Stock.class, 1L))));
        assertNull(fast.amount(Stock.class, 1));
    }

    @Test
    void anOvertakenQueryResultIsNotUsed() {
        Function<Session, Long> count = session -> session
                .createQuery("select count(*) from Stock where id = 2", Long.class)
                .setCacheable(true)
                .getSingleResult();
        assertEquals(0, fast.call(count));
        slow.insert(new Stock(), 2, 1);
        assertEquals(1, fast.call(count));
    }
}
