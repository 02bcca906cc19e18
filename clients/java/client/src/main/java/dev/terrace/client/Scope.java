package dev.terrace.client;

/** The transaction that a call of a cache belongs to. */
interface Scope {
    Scope NONE = new Scope() {
        @Override
        public String id() {
            return "";
        }

        @Override
        public void preventCommit(TerraceException cause) {
            // The call stands alone.
        }
    };

    /** For the {@code transaction} field of a request. */
    String id();

    /** Called once the transaction is rolled back, or nobody can tell whether it holds a write. */
    void preventCommit(TerraceException cause);

    /** What to throw for a failed call, given what else is known of the transaction. */
    default TerraceException explain(TerraceException failure) {
        return failure;
    }
}
