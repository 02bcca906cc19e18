package dev.terrace.client;

/** Why a call failed. The names are those of the API, where each is described. */
public enum ErrorCode {
    /** A failure that has no code in the API, or one that is newer than this client. */
    UNSPECIFIED,
    INVALID_REQUEST,
    LIMIT_EXCEEDED,
    UNKNOWN_CACHE,
    CACHE_FULL,
    OVERLOADED,
    UNAVAILABLE,
    OUTCOME_UNKNOWN,
    LOCKED,
    LOCK_LOST,
    NOT_A_COUNTER,
    TRANSACTION_REQUIRED,
    TRANSACTION_REFUSED,
    TRANSACTION_TIMEOUT,
    TRANSACTION_CONFLICT,
    TRANSACTION_ROLLED_BACK,
    TRANSACTION_ENDED,
    LOADER_FAILED,
    WRITER_FAILED,
    NOT_ALLOWED;

    static ErrorCode named(String name) {
        try {
            return valueOf(name.replace("ERROR_CODE_", ""));
        } catch (IllegalArgumentException newer) {
            return UNSPECIFIED;
        }
    }
}
