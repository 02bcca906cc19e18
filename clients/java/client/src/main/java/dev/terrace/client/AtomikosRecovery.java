package dev.terrace.client;

/** Lets Atomikos finish the branches that a crash has left prepared. */
public final class AtomikosRecovery {
    private AtomikosRecovery() {}

    /**
     * Lasts until the client is closed. Call it before Atomikos starts, which discards a logged decision once the
     * resources that it knows have no branch of it.
     */
    public static void register(TerraceClient client) {
        client.jakarta.joinAtomikos();
    }
}
