package dev.terrace.jms;

/** What a leader has in its own cluster and process, whether or not there is a broker. */
record Local(Entries entries, Ledger ledger, Replica replica, Backlog backlog, Workers workers, Counters counters) {}
