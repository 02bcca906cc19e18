package dev.terrace.client;

/** The transaction that a call of a cache belongs to. */
abstract class Scope {
    static final Scope NONE = new Scope() {
        @Override
        String id() {
            return "";
        }

        @Override
        void preventCommit(TerraceException cause) {
            // The call stands alone.
        }
    };

    /** For the {@code transaction} field of a request. */
    abstract String id();

    /** Called once the transaction is rolled back, or nobody can tell whether it holds a write. */
    abstract void preventCommit(TerraceException cause);

    /** What to throw for a failed call, given what else is known of the transaction. */
    TerraceException explain(TerraceException failure) {
        return failure;
    }
}
