package dev.terrace.jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.client.Codec;
import dev.terrace.devcluster.Await;
import jakarta.jms.BytesMessage;
import jakarta.jms.JMSContext;
import jakarta.jms.JMSException;
import jakarta.jms.Message;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ReplicationTest extends TwoSites {
    @Test
    void putsRemovesAndClearsArriveAndAreNotEchoed() {
        JmsBridge eastern = connect(builder(east));
        long before = eastern.status().comparisons();
        JmsBridge western = connect(builder(west));
        Await.until("the east has answered the hello", () -> eastern.status().comparisons() > before);

        inWest.putAll(Map.of("a", "1", "b", "2", "", ""));
        Await.until("all have arrived", () -> contents(inEast).equals(Map.of("a", "1", "b", "2", "", "")));
        inWest.remove("a");
        awaitValue(inEast, "a", null);
        inWest.clear();
        Await.until("the clear has arrived", () -> inEast.size() == 0);
        inWest.put("b", "after");
        awaitValue(inEast, "b", "after");

        roundTrip();
        roundTrip();
        Await.until("the counts are in", () -> western.status().published() >= 9 && western.status().applied() >= 2);
        assertEquals(9, western.status().published());
        assertEquals(2, eastern.status().published());
        assertEquals(0, western.status().superseded());
    }

    @ParameterizedTest
    @ValueSource(strings = {"strong", "eventual"})
    void concurrentWritesConverge(String name) {
        use(name);
        connect(builder(east));
        connect(builder(west));
        Stream.of(inEast, inWest)
                .map(site -> CompletableFuture.runAsync(() -> {
                    var random = new Random(site == inEast ? 1 : 2);
                    for (int step = 0; step < 150; step++) {
                        String key = "key" + random.nextInt(12);
                        switch (step == 100 ? -1 : random.nextInt(4)) {
                            case 0 -> site.remove(key);
                            case 1, 2, 3 -> site.put(key, "value" + random.nextLong());
                            default -> site.clear();
                        }
                        site.get(key);
                    }
                }, task -> new Thread(task).start()))
                .toList()
                .forEach(CompletableFuture::join);
        roundTrip();
        Await.until("the clusters agree", () -> contents(inEast).equals(contents(inWest)));
        assertTrue(inEast.size() > 2);
    }

    @Test
    void aWriteBeatsWhatItReplacesThoughThatCameFromAFastClock() {
        JmsBridge.Builder fast = builder(east);
        fast.clock = Clock.offset(Clock.systemUTC(), Duration.ofHours(1));
        connect(fast);
        connect(builder(west));
        inEast.put("key", "first");
        awaitValue(inWest, "key", "first");
        inWest.put("key", "second");
        awaitValue(inEast, "key", "second");
    }

    @Test
    void aClusterThatJoinsLaterGetsWhatIsThere() {
        inEast.put("old", "1");
        connect(builder(east));
        inWest.put("own", "2");
        connect(builder(west));
        awaitValue(inWest, "old", "1");
        awaitValue(inEast, "own", "2");
    }

    @Test
    void valuesTooLargeForAnEventArriveAndThoseTooLargeForTheBrokerInvalidate() {
        connect(builder(east).maxValueBytes(3 << 20));
        connect(builder(west));
        inEast.put("key", "x".repeat(2 << 20));
        awaitValue(inWest, "key", "x".repeat(2 << 20));
        inEast.put("key", "x".repeat(4 << 20));
        awaitValue(inWest, "key", null);
        roundTrip();
        assertTrue(inEast.contains("key"));
    }

    @Test
    void aValueWithoutRoomInvalidatesAndHoldsNothingUp() throws Exception {
        use("small");
        connect(builder(west));
        send("put", "key", "fits", 1);
        awaitValue(inWest, "key", "fits");
        send("put", "key", "x".repeat(2000), 2);
        send("put", "next", "fits", 2);
        awaitValue(inWest, "next", "fits");
        assertFalse(inWest.contains("key"));
    }

    @Test
    void expiryIsSharedUnlessItIsKeptLocal() {
        JmsBridge eastern = connect(builder(east).keepEvictionsLocal());
        long before = eastern.status().comparisons();
        connect(builder(west));
        Await.until("the east has answered the hello", () -> eastern.status().comparisons() > before);
        inWest.putAll(Map.of("shared", "1", "local", "2"));
        awaitValue(inEast, "shared", "1");
        awaitValue(inEast, "local", "2");
        roundTrip();

        inEast.setExpiry("local", Duration.ofMillis(1));
        inWest.setExpiry("shared", Duration.ofMillis(1));
        Await.until("both are gone in the east", () -> inEast.size() == 2);
        roundTrip();
        assertTrue(inWest.contains("local"));
    }

    @Test
    void theLatestStampWinsInAnyOrder() throws Exception {
        JmsBridge bridge = connect(builder(east));
        send("put", "kept", "new", 20);
        send("put", "kept", "old", 10);
        send("put", "kept", "new", 20);
        send("remove", "kept", "", 15);
        send("remove", "gone", "", 20);
        send("put", "gone", "old", 10);
        Await.until("all are dealt with", () -> bridge.status().applied() + bridge.status().superseded() == 6);
        assertEquals(Map.of("kept", "new"), contents(inEast));
        assertEquals(4, bridge.status().superseded());
    }

    @Test
    void malformedMessagesAreCountedAndDropped() throws Exception {
        JmsBridge bridge = connect(builder(east));
        try (JMSContext jms = broker.connections().createContext()) {
            List<BytesMessage> bad = IntStream.range(0, 4).mapToObj(i -> jms.createBytesMessage()).toList();
            bad.get(1).writeLong(-1);
            bad.get(2).writeLong(50);
            bad.get(3).writeLong(0);
            for (Message message : bad) {
                send(jms, message, "put", message == bad.get(3) ? Long.MAX_VALUE : 1);
            }
            send(jms, jms.createTextMessage("text"), "put", 1);
        }
        send("rename", "key", "value", 1);
        send("remove", "key", "value", 1);
        send("put", "good", "value", 1);
        awaitValue(inEast, "good", "value");
        assertEquals(7, bridge.status().malformed());
        assertEquals(1, inEast.size());
    }

    @Test
    void whatCannotWorkIsRefusedAtTheStart() {
        assertThrows(IllegalStateException.class, () -> builder(east).start("accounts"));
        assertThrows(IllegalStateException.class, () -> builder(east).start("forgetful"));
        assertThrows(IllegalArgumentException.class, () -> builder(east).cluster("it's"));
        JmsBridge.Builder nameless = JmsBridge.builder(east.appPod, broker.connections());
        assertThrows(IllegalStateException.class, () -> nameless.start(cache));
    }

    /** As another program would, from the README. */
    private void send(String kind, String key, String value, long time) throws JMSException {
        try (JMSContext jms = broker.connections().createContext()) {
            BytesMessage message = jms.createBytesMessage();
            message.writeInt(key.length());
            message.writeInt(value.length());
            message.writeBytes(Codec.UTF8.encode(key + value));
            send(jms, message, kind, time);
        }
    }

    private void send(JMSContext jms, Message message, String kind, long time) {
        jms.createProducer()
                .setProperty("terraceFormat", 1)
                .setProperty("terraceCache", cache)
                .setProperty("terraceSender", "north")
                .setProperty("terraceKind", kind)
                .setProperty("terraceOrigin", "north")
                .setProperty("terraceTime", time)
                .send(jms.createTopic("terrace"), message);
    }
}
