package dev.terrace.client;

/** The transaction cannot commit, and none of its writes takes effect. A new one can try again. */
public class TransactionRolledBackException extends TerraceException {
    private static final long serialVersionUID = 1;

    TransactionRolledBackException(String message, Throwable cause) {
        this(ErrorCode.TRANSACTION_ROLLED_BACK, message, cause);
    }

    TransactionRolledBackException(ErrorCode code, String message, Throwable cause) {
        super(code, message, cause);
    }
}
