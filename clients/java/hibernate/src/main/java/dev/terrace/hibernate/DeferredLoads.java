package dev.terrace.hibernate;

import java.util.Queue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.BooleanSupplier;
import org.hibernate.cache.spi.AbstractCacheTransactionSynchronization;
import org.hibernate.cache.spi.RegionFactory;

/** What a session has read for transactional regions, to be cached once its transaction has committed. */
final class DeferredLoads extends AbstractCacheTransactionSynchronization {
    private static final int MOST_LOADS = 1000;

    /** A transaction that times out is completed by the manager's thread. */
    private final Queue<BooleanSupplier> loads = new LinkedBlockingQueue<>(MOST_LOADS);

    DeferredLoads(RegionFactory factory) {
        super(factory);
    }

    /** Returns whether there was room. */
    boolean add(BooleanSupplier load) {
        return loads.offer(load);
    }

    @Override
    public void transactionCompleted(boolean successful) {
        for (BooleanSupplier load = loads.poll(); load != null; load = loads.poll()) {
            if (successful) {
                load.getAsBoolean();
            }
        }
    }
}
