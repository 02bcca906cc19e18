package dev.terrace.client;

/** The thread was interrupted, and still has its interrupt flag. A write that was under way may take effect. */
public final class CallInterruptedException extends TerraceException {
    private static final long serialVersionUID = 1;

    CallInterruptedException(String message, Throwable cause) {
        super(ErrorCode.UNSPECIFIED, message, cause);
    }
}
