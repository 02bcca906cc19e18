package dev.terrace.jms;

import static org.junit.jupiter.api.Assertions.assertEquals;

import dev.terrace.client.Codec;
import dev.terrace.devcluster.Await;
import java.util.Arrays;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class FailureTest extends TwoSites {
    @Test
    void onePodPublishesAndAnotherTakesOver() {
        connect(builder(west));
        JmsBridge first = connect(builder(east));
        JmsBridge second = start(JmsBridge.builder(east.appPod, broker.connections()).cluster("east"));
        inEast.putAll(Map.of("kept", "1", "removed", "1"));
        roundTrip();
        assertEquals(new JmsBridge.Status(false, false, 0, 0, 0, 0, 0), second.status());

        first.close();
        inEast.remove("removed");
        awaitValue(inWest, "removed", null);
        roundTrip();
        Await.until("it has counted the removal and the ping", () -> second.status().published() >= 2);
        assertEquals(2, second.status().published());
    }

    @Test
    void whatChangesWhileNoBridgeRunsIsCaughtUp() {
        connect(builder(west));
        JmsBridge first = connect(builder(east));
        inEast.putAll(Map.of("changed", "1", "removed", "1"));
        roundTrip();
        first.close();

        inEast.putAll(Map.of("changed", "2", "created", "2"));
        inEast.remove("removed");
        inWest.put("waiting", "3");
        connect(builder(east));
        awaitValue(inWest, "changed", "2");
        awaitValue(inWest, "created", "2");
        awaitValue(inWest, "removed", null);
        awaitValue(inEast, "waiting", "3");
    }

    @Test
    void aBrokerOutageLosesNothingAndTheLaterWriteWins() throws Exception {
        JmsBridge eastern = connect(builder(east));
        JmsBridge western = connect(builder(west));
        inEast.put("removed", "1");
        roundTrip();

        broker.stop();
        try {
            Await.until("both have noticed", () -> !eastern.status().connected() && !western.status().connected());
            inWest.put("both", "earlier");
            Await.until("the west has stamped it", () -> isNoted("both"));
            inEast.put("both", "later");
            inEast.remove("removed");
        } finally {
            broker.start();
        }
        awaitValue(inWest, "both", "later");
        awaitValue(inWest, "removed", null);
        roundTrip();
        assertEquals(contents(inWest), contents(inEast));
    }

    @Test
    void aFullBacklogLosesNothing() {
        JmsBridge.Builder cramped = builder(east);
        cramped.backlogKeys = 2;
        connect(builder(west));
        connect(cramped);
        Map<String, String> many =
                IntStream.range(0, 300).boxed().collect(Collectors.toMap(i -> "k" + i, i -> "v" + i));
        inEast.putAll(many);
        Await.until("all have arrived", () -> contents(inWest).equals(many));
    }

    @Test
    void aGapFromMovingSlotsLeadsToAComparison() throws Exception {
        connect(builder(east));
        JmsBridge western = connect(builder(west));
        roundTrip();
        long before = western.status().comparisons();
        west.cluster.reconfigure(Site.spec(3));
        var writes = new AtomicInteger();
        Await.until("the bridge has made up for the gap", () -> {
            inWest.put("key" + writes.get() % 50, "value" + writes.incrementAndGet());
            return western.status().comparisons() > before;
        });
        Await.until("the clusters agree", () -> contents(inEast).equals(contents(inWest)));
    }

    @Test
    void theBridgeOutlivesItsSidecar() throws Exception {
        connect(builder(west));
        JmsBridge eastern = connect(builder(east));
        east.cluster.killSidecar(0);
        try {
            inEast.put("unseen", "1");
            inWest.put("waiting", "2");
            Await.until("it has lost the lock", () -> !eastern.status().leading());
        } finally {
            east.cluster.reviveSidecar(0);
        }
        awaitValue(inWest, "unseen", "1");
        awaitValue(inEast, "waiting", "2");
    }

    @Test
    void aClusterThatHasLostItsDataIsFilledAgain() throws Exception {
        connect(builder(west));
        connect(builder(east));
        inEast.put("key", "1");
        roundTrip();
        east.cluster.killActives();
        Await.until("the stripe has started empty", () -> east.appPod.status().stripes().get(0).generation() > 1);
        awaitValue(inEast, "key", "1");
    }

    private boolean isNoted(String key) {
        return west.appPod.cache(cache + ".bridge", Codec.BYTES, Codec.BYTES)
                .scan()
                .flatMap(entry -> Note.decode(entry.getValue()).stream())
                .anyMatch(note -> Arrays.equals(note.key(), Codec.UTF8.encode(key)));
    }
}
