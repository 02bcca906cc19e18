package dev.terrace.jcache;

import java.util.List;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Supplier;
import java.util.stream.Stream;
import javax.cache.management.CacheStatisticsMXBean;

/** The counts of this process's calls on one cache. It is public for JMX. */
public final class Statistics implements CacheStatisticsMXBean {
    /** What a call's time counts towards. */
    enum Timer { GET, PUT, REMOVE }

    private final LongAdder hits = new LongAdder();
    private final LongAdder misses = new LongAdder();
    private final LongAdder puts = new LongAdder();
    private final LongAdder removals = new LongAdder();
    private final List<LongAdder> nanos = Stream.of(Timer.values()).map(timer -> new LongAdder()).toList();
    volatile boolean enabled;

    Statistics() {}

    void lookedUp(boolean hit) {
        add(hit ? hits : misses, 1);
    }

    void put(long entries) {
        add(puts, entries);
    }

    void removed(long entries) {
        add(removals, entries);
    }

    <T> T time(Timer timer, Supplier<T> call) {
        if (!enabled) {
            return call.get();
        }
        long start = System.nanoTime();
        T result = call.get();
        add(nanos.get(timer.ordinal()), System.nanoTime() - start);
        return result;
    }

    @Override
    public void clear() {
        Stream.concat(Stream.of(hits, misses, puts, removals), nanos.stream()).forEach(LongAdder::reset);
    }

    @Override
    public long getCacheHits() {
        return hits.sum();
    }

    @Override
    public float getCacheHitPercentage() {
        return ratio(100.0 * getCacheHits(), getCacheGets());
    }

    @Override
    public long getCacheMisses() {
        return misses.sum();
    }

    @Override
    public float getCacheMissPercentage() {
        return ratio(100.0 * getCacheMisses(), getCacheGets());
    }

    @Override
    public long getCacheGets() {
        return getCacheHits() + getCacheMisses();
    }

    @Override
    public long getCachePuts() {
        return puts.sum();
    }

    @Override
    public long getCacheRemovals() {
        return removals.sum();
    }

    /** Zero, since this process evicts nothing. The stripes do, and their metrics count it. */
    @Override
    public long getCacheEvictions() {
        return 0;
    }

    @Override
    public float getAverageGetTime() {
        return micros(Timer.GET, getCacheGets());
    }

    @Override
    public float getAveragePutTime() {
        return micros(Timer.PUT, getCachePuts());
    }

    @Override
    public float getAverageRemoveTime() {
        return micros(Timer.REMOVE, getCacheRemovals());
    }

    private void add(LongAdder counter, long amount) {
        if (enabled) {
            counter.add(amount);
        }
    }

    private float micros(Timer timer, long calls) {
        return ratio(nanos.get(timer.ordinal()).sum() / 1000.0, calls);
    }

    private static float ratio(double total, long count) {
        return count == 0 ? 0 : (float) (total / count);
    }
}
