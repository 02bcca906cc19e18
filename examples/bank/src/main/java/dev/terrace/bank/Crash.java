package dev.terrace.bank;

import java.util.Locale;

/** What goes wrong, halfway through the transfers. */
enum Crash {
    BEFORE_PREPARE(Step.BEFORE_PREPARE, "the worker halts before any prepare"),
    BETWEEN_PREPARES(Step.BETWEEN_PREPARES, "the worker halts with the caches prepared and the database not"),
    AFTER_DECISION(Step.AFTER_DECISION, "the worker halts once the decision to commit is logged"),
    BETWEEN_COMMITS(Step.BETWEEN_COMMITS, "the worker halts with the caches committed and the database not"),
    SIDECAR(Step.AFTER_DECISION, "the sidecar is killed after the decision, and the worker commits what it can"),
    ACTIVES(Step.AFTER_DECISION, "both actives are killed after the decision, and the worker commits meanwhile"),
    ACTIVES_AND_WORKER(Step.AFTER_DECISION, "both actives are killed after the decision, and the worker halts");

    final Step step;
    final String description;

    Crash(Step step, String description) {
        this.step = step;
        this.description = description;
    }

    String option() {
        return name().toLowerCase(Locale.ROOT).replace('_', '-');
    }
}
