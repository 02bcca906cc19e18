package dev.terrace.client;

/** What became of a local transaction. */
public enum Outcome {
    /** It can still go either way. */
    PENDING,
    COMMITTED,
    /** None of its writes took effect. So too if it ended without any. */
    ROLLED_BACK,
    /** A stripe has lost every copy since it began. Some of its writes may have taken effect. */
    HEURISTIC,
    /** It is older than the outcomes that the cluster remembers. */
    FORGOTTEN
}
