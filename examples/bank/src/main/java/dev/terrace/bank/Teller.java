package dev.terrace.bank;

/** Moves transfers from the queue into the books. */
interface Teller {
    /** Posts the next transfer, if one arrives in a moment. */
    void postNext() throws Exception;
}
