package dev.terrace.client;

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
            case UNAVAILABLE -> new UnavailableException(message, cause);
            case OUTCOME_UNKNOWN -> new OutcomeUnknownException(null, message, cause);
            case TRANSACTION_REQUIRED -> new TransactionRequiredException(message, cause);
            case TRANSACTION_TIMEOUT -> new TransactionTimeoutException(message, cause);
            case TRANSACTION_CONFLICT -> new TransactionConflictException(message, cause);
            case TRANSACTION_ROLLED_BACK -> new TransactionRolledBackException(message, cause);
            default -> new TerraceException(code, message, cause);
        };
    }
}
