package dev.terrace.client;

/** The transaction was the victim of a deadlock, or waited too long for another one's key. */
public final class TransactionConflictException extends TransactionRolledBackException {
    private static final long serialVersionUID = 1;

    TransactionConflictException(String message, Throwable cause) {
        super(ErrorCode.TRANSACTION_CONFLICT, message, cause);
    }
}
