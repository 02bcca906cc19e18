package dev.terrace.client;

import dev.terrace.v1.ErrorCode;

/** A failed call. The failures that callers commonly handle have subclasses. */
public class TerraceException extends RuntimeException {
    private static final long serialVersionUID = 1;

    private final ErrorCode code;

    TerraceException(ErrorCode code, String message, Throwable cause) {
        super(message, cause);
        this.code = code;
    }

    /** The code in the API, or {@code UNSPECIFIED} for a failure that has none. */
    public ErrorCode code() {
        return code;
    }

    static TerraceException of(ErrorCode code, String message, Throwable cause) {
        return switch (code) {
            case ERROR_CODE_UNAVAILABLE -> new UnavailableException(message, cause);
            case ERROR_CODE_OUTCOME_UNKNOWN -> new OutcomeUnknownException(null, message, cause);
            case ERROR_CODE_TRANSACTION_REQUIRED -> new TransactionRequiredException(message, cause);
            case ERROR_CODE_TRANSACTION_TIMEOUT -> new TransactionTimeoutException(message, cause);
            case ERROR_CODE_TRANSACTION_CONFLICT -> new TransactionConflictException(message, cause);
            case ERROR_CODE_TRANSACTION_ROLLED_BACK -> new TransactionRolledBackException(message, cause);
            default -> new TerraceException(code, message, cause);
        };
    }
}
