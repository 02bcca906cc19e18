package dev.terrace.client;

/** The transaction ran out of time. */
public final class TransactionTimeoutException extends TransactionRolledBackException {
    private static final long serialVersionUID = 1;

    TransactionTimeoutException(String message, Throwable cause) {
        super(ErrorCode.TRANSACTION_TIMEOUT, message, cause);
    }
}
