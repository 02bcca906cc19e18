package dev.terrace.bank;

import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** What a store holds: each account's balance, and how many times each transfer was posted. */
record Books(Map<String, Long> balances, Map<String, Long> postings) {
    /** What it should hold once each of the transfers has been posted once. */
    static Books after(List<Transfer> transfers) {
        var books = new Books(new TreeMap<>(), new TreeMap<>());
        Transfer.ACCOUNTS.forEach(account -> books.balances.put(account, Transfer.OPENING_BALANCE));
        for (Transfer transfer : transfers) {
            books.balances.merge(transfer.from(), -transfer.amount(), Long::sum);
            books.balances.merge(transfer.to(), transfer.amount(), Long::sum);
            books.postings.put(String.valueOf(transfer.id()), 1L);
        }
        return books;
    }
}
