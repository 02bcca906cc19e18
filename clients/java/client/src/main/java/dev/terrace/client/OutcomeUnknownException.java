package dev.terrace.client;

import java.util.Optional;

/** A write or a commit was sent and not answered. It may or may not take effect. */
public final class OutcomeUnknownException extends TerraceException {
    private static final long serialVersionUID = 1;

    private final String transactionId;

    OutcomeUnknownException(String transactionId, String message, Throwable cause) {
        super(ErrorCode.OUTCOME_UNKNOWN, message, cause);
        this.transactionId = transactionId;
    }

    /** After a commit, the id to give to {@link TransactionController#outcome}. */
    public Optional<String> transactionId() {
        return Optional.ofNullable(transactionId);
    }
}
