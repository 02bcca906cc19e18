package dev.terrace.client;

/** The cache has transactions, and the thread is in none that the cache can take part in. */
public final class TransactionRequiredException extends TerraceException {
    private static final long serialVersionUID = 1;

    TransactionRequiredException(String message, Throwable cause) {
        super(ErrorCode.TRANSACTION_REQUIRED, message, cause);
    }
}
