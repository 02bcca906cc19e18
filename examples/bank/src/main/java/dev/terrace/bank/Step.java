package dev.terrace.bank;

/** A place in the commit of a transfer. Queue, caches and database take their turns in that order. */
enum Step {
    BEFORE_PREPARE,
    /** The queue and the caches are prepared. */
    BETWEEN_PREPARES,
    /** All are prepared, and Narayana has logged that they are to commit. */
    AFTER_DECISION,
    /** The caches have committed, and the database has not. */
    BETWEEN_COMMITS
}
