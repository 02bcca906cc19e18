package dev.terrace.bank;

import java.util.ArrayList;
import java.util.List;
import java.util.Random;

/** A message on the queue. */
record Transfer(int id, String from, String to, long amount) {
    static final List<String> ACCOUNTS = List.of("ada", "ben", "cleo", "dev", "eva", "finn");
    static final long OPENING_BALANCE = 1000;

    /** The same on every run, so that runs can be compared. */
    static List<Transfer> series(int count) {
        var random = new Random(1);
        int accounts = ACCOUNTS.size();
        var transfers = new ArrayList<Transfer>();
        for (int id = 1; id <= count; id++) {
            int from = random.nextInt(accounts);
            int to = (from + random.nextInt(1, accounts)) % accounts;
            transfers.add(new Transfer(id, ACCOUNTS.get(from), ACCOUNTS.get(to), random.nextInt(1, 100)));
        }
        return transfers;
    }

    static Transfer parse(String text) {
        String[] words = text.split(" ");
        return new Transfer(Integer.parseInt(words[0]), words[1], words[2], Long.parseLong(words[3]));
    }

    String text() {
        return id + " " + from + " " + to + " " + amount;
    }
}
