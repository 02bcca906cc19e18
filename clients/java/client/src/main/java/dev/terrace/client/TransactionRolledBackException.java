package dev.terrace.client;

import dev.terrace.v1.ErrorCode;

/** The transaction cannot commit, and none of its writes takes effect. A new one can try again. */
public class TransactionRolledBackException extends TerraceException {
    private static final long serialVersionUID = 1;

    TransactionRolledBackException(String message, Throwable cause) {
        this(ErrorCode.ERROR_CODE_TRANSACTION_ROLLED_BACK, message, cause);
    }

    TransactionRolledBackException(ErrorCode code, String message, Throwable cause) {
        super(code, message, cause);
    }
}
