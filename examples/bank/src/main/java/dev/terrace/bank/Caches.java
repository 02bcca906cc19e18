package dev.terrace.bank;

import dev.terrace.client.Cache;
import dev.terrace.client.Codec;
import dev.terrace.client.TerraceClient;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** The books in Terrace. Nothing here mentions XA: the caches join whichever transaction the thread is in. */
final class Caches {
    private final Cache<String, Long> balances;
    private final Cache<String, Long> postings;

    Caches(TerraceClient client) {
        balances = client.cache("balances", Codec.UTF8, Codec.LONG);
        postings = client.cache("postings", Codec.UTF8, Codec.LONG);
    }

    void openAccounts() {
        balances.putAll(Books.after(List.of()).balances());
    }

    void post(Transfer transfer) {
        add(transfer.from(), -transfer.amount());
        add(transfer.to(), transfer.amount());
        postings.increment(String.valueOf(transfer.id()), 1);
    }

    Books read() {
        return new Books(entries(balances), entries(postings));
    }

    private void add(String account, long amount) {
        balances.put(account, balances.getForUpdate(account).orElseThrow() + amount);
    }

    private static Map<String, Long> entries(Cache<String, Long> cache) {
        return cache.scan().collect(Collectors.toMap(Map.Entry::getKey, Map.Entry::getValue));
    }
}
