package dev.terrace.client;

import dev.terrace.v1.ErrorCode;

/** The transaction ran out of time. */
public final class TransactionTimeoutException extends TransactionRolledBackException {
    private static final long serialVersionUID = 1;

    TransactionTimeoutException(String message, Throwable cause) {
        super(ErrorCode.ERROR_CODE_TRANSACTION_TIMEOUT, message, cause);
    }
}
