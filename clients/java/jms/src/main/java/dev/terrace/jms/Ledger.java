package dev.terrace.jms;

import dev.terrace.client.Cache;
import dev.terrace.client.CacheLock;
import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import dev.terrace.client.Versioned;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.time.Duration;
import java.util.Arrays;
import java.util.Iterator;
import java.util.Optional;
import java.util.stream.Collectors;

/**
 * What one leader leaves for the next: a {@link Note} under the SHA-256 of each key, the intent of each write that is
 * under way, and a few marks.
 */
final class Ledger {
    private static final int DIGEST_BYTES = 32;
    private static final byte[] LEADER = Codec.UTF8.encode("leader");
    private static final byte[] GREETED = Codec.UTF8.encode("greeted");
    private static final byte[] RESEND = Codec.UTF8.encode("resend");

    private final TerraceClient client;
    private final Cache<byte[], byte[]> cache;
    private final Duration removalMemory;

    Ledger(TerraceClient client, Settings settings) {
        this.client = client;
        cache = client.cache(settings.ledger(), Codec.BYTES, Codec.BYTES)
                .with(DegradedException.REFUSE.timeToLive(Duration.ZERO).timeToIdle(Duration.ZERO));
        removalMemory = settings.removalMemory();
    }

    Optional<CacheLock> lead(Duration wait) {
        return cache.tryLock(LEADER, wait);
    }

    Optional<Note> get(byte[] key) {
        return cache.get(digest(key)).flatMap(Note::decode);
    }

    void put(Note note) {
        boolean isNeeded = note.state() == Note.State.PRESENT || !note.published();
        cache.put(digest(note.key()), note.encode(), isNeeded ? Duration.ZERO : removalMemory);
    }

    /** Before a write: the note that will be due once the key has this value, or none. */
    void intend(Note note, Optional<byte[]> value) {
        byte[] encoded = note.encode();
        byte[] intent = Arrays.copyOf(fingerprint(value), DIGEST_BYTES + encoded.length);
        System.arraycopy(encoded, 0, intent, DIGEST_BYTES, encoded.length);
        // One that is left behind must not outlive the note of a later removal.
        cache.put(intentKey(note.key()), intent, removalMemory);
    }

    /** The note of a write that was to leave the key with this value. */
    Optional<Note> intended(byte[] key, Optional<byte[]> value) {
        return cache.get(intentKey(key))
                .filter(intent -> Arrays.equals(Arrays.copyOf(intent, DIGEST_BYTES), fingerprint(value)))
                .filter(intent -> intent.length > DIGEST_BYTES)
                .flatMap(intent -> Note.decode(Arrays.copyOfRange(intent, DIGEST_BYTES, intent.length)));
    }

    /** After the write. */
    void fulfil(Note note) {
        put(note);
        cache.remove(intentKey(note.key()));
    }

    Iterator<Note> list() {
        return cache.scan()
                .filter(entry -> entry.getKey().length == DIGEST_BYTES)
                .flatMap(entry -> Note.decode(entry.getValue()).stream())
                .iterator();
    }

    /** Names the lives of the stripes, if no hello has been sent in them: the cluster is new, or has lost data. */
    Optional<byte[]> ungreetedGenerations() {
        byte[] generations = Codec.UTF8.encode(client.status().stripes().stream()
                .filter(stripe -> stripe.generation() > 1)
                .map(stripe -> stripe.index() + ":" + stripe.generation())
                .collect(Collectors.joining(",")));
        boolean isGreeted = Arrays.equals(cache.get(GREETED).orElse(null), generations);
        return isGreeted ? Optional.empty() : Optional.of(generations);
    }

    void markGreeted(byte[] generations) {
        cache.put(GREETED, generations);
    }

    void requestResend() {
        cache.put(RESEND, new byte[0]);
    }

    Optional<Long> resendRequest() {
        return cache.getVersioned(RESEND).map(Versioned::version);
    }

    /** A request that has come in the meantime stays. */
    void completeResend(long request) {
        cache.removeIfVersion(RESEND, request);
    }

    private static byte[] intentKey(byte[] key) {
        return Arrays.copyOf(digest(key), DIGEST_BYTES + 1);
    }

    private static byte[] fingerprint(Optional<byte[]> value) {
        return value.map(Ledger::digest).orElseGet(() -> new byte[DIGEST_BYTES]);
    }

    private static byte[] digest(byte[] key) {
        try {
            return MessageDigest.getInstance("SHA-256").digest(key);
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException("every JVM has SHA-256", e);
        }
    }
}
