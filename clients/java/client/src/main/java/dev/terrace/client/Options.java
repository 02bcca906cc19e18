package dev.terrace.client;

import com.google.protobuf.ByteString;
import dev.terrace.v1.WriterUse;
import java.time.Duration;
import java.util.List;
import java.util.Objects;
import java.util.function.Consumer;

/**
 * How the calls of a {@linkplain Cache#with view of a cache} are made. It is immutable: each method returns a changed
 * copy. A call ignores the options that do not concern it.
 */
public final class Options {
    public static final Options DEFAULT = new Options();

    private static final int LARGEST_CONTEXT = 4 << 10;
    private static final int LARGEST_PAGE = 10_000;

    /** Reached through a final field, so that a copy is safely published however it is shared. */
    static final class Values implements Cloneable {
        com.google.protobuf.Duration timeToLive;
        com.google.protobuf.Duration timeToIdle;
        boolean keepExpiry;
        List<String> groups = List.of();
        WriterUse writer = WriterUse.WRITER_USE_UNSPECIFIED;
        boolean asynchronous;
        boolean hashOnly;
        boolean returnPrevious;
        boolean quiet;
        boolean unlocked;
        boolean bypassLoader;
        ByteString context = ByteString.EMPTY;
        long fencingToken;
        int pageSize;
        LocalTransaction transaction;
        Runnable onDegraded;

        Values copy() {
            try {
                return (Values) clone();
            } catch (CloneNotSupportedException e) {
                throw new AssertionError(e);
            }
        }
    }

    final Values values;

    private Options() {
        values = new Values();
    }

    private Options(Options base, Consumer<Values> change) {
        Values changed = base.values.copy();
        change.accept(changed);
        values = changed;
    }

    /** Of what is put or loaded, instead of the cache's setting. Zero is no limit. */
    public Options timeToLive(Duration lifetime) {
        return new Options(this, to -> to.timeToLive = Wire.duration(Wire.notNegative("a time to live", lifetime)));
    }

    /** As {@link #timeToLive}, counted from the last use. */
    public Options timeToIdle(Duration lifetime) {
        return new Options(this, to -> to.timeToIdle = Wire.duration(Wire.notNegative("a time to idle", lifetime)));
    }

    /** A put over an entry keeps its groups and what is left of its lifetimes. */
    public Options keepExpiry() {
        return new Options(this, to -> to.keepExpiry = true);
    }

    /** Of what is put or loaded, for {@link Cache#removeGroup}. */
    public Options groups(String... names) {
        return new Options(this, to -> to.groups = List.of(names));
    }

    /** Writes change only the cache. */
    public Options bypassWriter() {
        return new Options(this, to -> to.writer = WriterUse.WRITER_USE_BYPASS);
    }

    /** Writes go to a writer that has {@code onRequest}. */
    public Options askWriter() {
        return new Options(this, to -> to.writer = WriterUse.WRITER_USE_ASK);
    }

    /** Puts and removes return once the sidecar has queued them. See {@link TerraceClient#flush}. */
    public Options asynchronous() {
        return new Options(this, to -> to.asynchronous = true);
    }

    /** In an {@code Invalidation} cache, the value of a put is only a hash. */
    public Options hashOnly() {
        return new Options(this, to -> to.hashOnly = true);
    }

    /** Fills {@link WriteResult#previous}. */
    public Options returnPrevious() {
        return new Options(this, to -> to.returnPrevious = true);
    }

    /** A get counts as no use of the entry. */
    public Options quiet() {
        return new Options(this, to -> to.quiet = true);
    }

    /** A get does not wait for another owner's write lock. */
    public Options unlocked() {
        return new Options(this, to -> to.unlocked = true);
    }

    /** A miss stays a miss. */
    public Options bypassLoader() {
        return new Options(this, to -> to.bypassLoader = true);
    }

    /** Up to 4 KiB that a get passes to the cache's loader. */
    public Options loaderContext(byte[] context) {
        return new Options(this, to -> to.context = Wire.limited("loader's context", context, LARGEST_CONTEXT));
    }

    /** Calls are made as the holder of the key's lock, and fail with {@code LOCK_LOST} once it is gone. */
    public Options fencingToken(long token) {
        return new Options(this, to -> to.fencingToken = token);
    }

    /** The most entries that a scan fetches at once, from 1 to 10,000. */
    public Options pageSize(int entries) {
        if (entries < 1 || entries > LARGEST_PAGE) {
            throw new IllegalArgumentException("a page has from 1 to " + LARGEST_PAGE + " entries, not " + entries);
        }
        return new Options(this, to -> to.pageSize = entries);
    }

    /** Calls belong to this transaction, whichever one their thread is in. */
    public Options transaction(LocalTransaction transaction) {
        return new Options(this, to -> to.transaction = Objects.requireNonNull(transaction, "transaction"));
    }

    /** Runs before a call returns an answer that a nonstop behaviour made up. What it throws fails the call. */
    public Options onDegraded(Runnable listener) {
        return new Options(this, to -> to.onDegraded = Objects.requireNonNull(listener, "listener"));
    }
}
