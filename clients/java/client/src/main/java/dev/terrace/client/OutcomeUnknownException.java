package dev.terrace.client;

import dev.terrace.v1.ErrorCode;
import java.util.Optional;

/** A write or a commit was sent and not answered. It may or may not take effect. */
public final class OutcomeUnknownException extends TerraceException {
    private static final long serialVersionUID = 1;

    private final String transactionId;

    OutcomeUnknownException(String transactionId, String message, Throwable cause) {
        super(ErrorCode.ERROR_CODE_OUTCOME_UNKNOWN, message, cause);
        this.transactionId = transactionId;
    }

    /** After a commit, the id to give to {@link TransactionController#outcome}. */
    public Optional<String> transactionId() {
        return Optional.ofNullable(transactionId);
    }
}
