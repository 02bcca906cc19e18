package dev.terrace.bank;

/** What no worker has finished: prepared branches by resource, decisions in Narayana's log, and queued transfers. */
record Leftovers(int inQueue, int inCaches, int inDatabase, int decisions, long transfers) {
    static final Leftovers NONE = new Leftovers(0, 0, 0, 0, 0);

    @Override
    public String toString() {
        return "prepared branches: queue %d, caches %d, database %d; logged decisions: %d; queued transfers: %d"
                .formatted(inQueue, inCaches, inDatabase, decisions, transfers);
    }
}
