package dev.terrace.devcluster;

import java.time.Duration;
import java.util.concurrent.Callable;

/** Waits for a condition. */
public final class Await {
    private static final Duration PATIENCE = Duration.ofSeconds(90);
    private static final long POLL_MILLIS = 20;

    private Await() {}

    /** Fails if the condition throws, or takes longer than a busy machine can explain. */
    public static void until(String what, Callable<Boolean> condition) {
        long deadline = System.nanoTime() + PATIENCE.toNanos();
        try {
            while (!condition.call()) {
                if (System.nanoTime() - deadline > 0) {
                    throw new IllegalStateException("waited " + PATIENCE.toSeconds() + " s until " + what);
                }
                Thread.sleep(POLL_MILLIS);
            }
        } catch (RuntimeException e) {
            throw e;
        } catch (Exception e) {
            if (e instanceof InterruptedException) {
                Thread.currentThread().interrupt();
            }
            throw new IllegalStateException("failed while waiting until " + what, e);
        }
    }
}
