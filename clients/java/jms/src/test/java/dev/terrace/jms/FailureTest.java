package dev.terrace.jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.Await;
import java.time.Clock;
import java.time.Duration;
import java.util.Arrays;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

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

    @Test
    void theClustersAgreeThoughANoteIsLost() {
        connect(builder(east));
        connect(builder(west));
        inEast.put("key", "1");
        awaitValue(inWest, "key", "1");
        roundTrip();
        roundTrip();
        var ledger = west.appPod.cache(cache + ".bridge", Codec.BYTES, Codec.BYTES);
        ledger.scan()
                .filter(entry -> Note.decode(entry.getValue()).filter(note -> isOf(note, "key")).isPresent())
                .forEach(entry -> ledger.remove(entry.getKey()));
        inEast.put("key", "2");
        Await.until("the clusters agree", () -> inEast.get("key").equals(inWest.get("key")));
    }

    @ParameterizedTest
    @ValueSource(booleans = {true, false})
    void aWriteThatIsCutOffBeforeItsNoteIsNotTakenForAnApps(boolean isComparedFirst) {
        west.appPod.createCache(cache + ".bridge");
        TerraceClient dying = TerraceClient.builder().address(west.cluster.address(0)).build();
        try {
            // The value is encoded just before the write, which goes through another client than the notes.
            Codec<byte[]> fatal = Codec.of(value -> {
                dying.close();
                return value;
            }, value -> value);
            assertThrows(IllegalStateException.class, () -> replica(dying, fatal).apply(change(1), Optional.empty()));
        } finally {
            dying.close();
        }
        assertEquals(Optional.of("1"), inWest.get("key"));

        Replica successor = replica(west.bridgePod, Codec.BYTES);
        if (isComparedFirst) {
            Note note = successor.observe(change(1).key(), Optional.empty()).orElseThrow().note();
            assertEquals(change(1).stamp(), note.stamp());
            assertTrue(note.published());
        }
        assertTrue(successor.apply(change(2), Optional.empty()));
        assertEquals(Optional.of("2"), inWest.get("key"));
        assertEquals(1, west.cache(cache + ".bridge").size());
    }

    private Replica replica(TerraceClient notes, Codec<byte[]> values) {
        var settings = new Settings(
                broker.connections(), "terrace", "west", cache, false, 100, Duration.ofDays(1), 1, Clock.systemUTC());
        var entries = new Entries(west.bridgePod.cache(cache, Codec.BYTES, values), true);
        return new Replica(settings, entries, new Ledger(notes, settings), new Backlog(1));
    }

    private static Change change(int number) {
        byte[] value = Codec.UTF8.encode(String.valueOf(number));
        return new Change(Codec.UTF8.encode("key"), Optional.of(value), new Stamp(number, "east"));
    }

    private static boolean isOf(Note note, String key) {
        return Arrays.equals(note.key(), Codec.UTF8.encode(key));
    }

    private boolean isNoted(String key) {
        return west.appPod.cache(cache + ".bridge", Codec.BYTES, Codec.BYTES)
                .scan()
                .flatMap(entry -> Note.decode(entry.getValue()).stream())
                .anyMatch(note -> isOf(note, key));
    }
}
