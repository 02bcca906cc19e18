package dev.terrace.bank;

import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The command line. */
record Options(boolean xa, Crash crash, int transfers) {
    private static final int MOST_TRANSFERS = 500;

    static String usage() {
        String crashes = Stream.of(Crash.values())
                .map(crash -> "  %-20s%s%n".formatted(crash.option(), crash.description))
                .collect(Collectors.joining());
        return "Options: [--no-xa] [--crash WHAT] [--transfers N]\n\nWHAT is between-commits by default:\n" + crashes;
    }

    static Options parse(List<String> arguments) {
        boolean xa = true;
        Crash crash = Crash.BETWEEN_COMMITS;
        int transfers = 20;
        for (var words = arguments.iterator(); words.hasNext(); ) {
            String option = words.next();
            switch (option) {
                case "--no-xa" -> xa = false;
                case "--crash" -> crash = crash(words.hasNext() ? words.next() : "");
                case "--transfers" -> transfers = count(words.hasNext() ? words.next() : "");
                default -> throw new IllegalArgumentException("unknown option " + option);
            }
        }
        if (!xa && crash != Crash.BETWEEN_COMMITS) {
            throw new IllegalArgumentException("without XA nothing is prepared, so the only crash is between-commits");
        }
        return new Options(xa, crash, transfers);
    }

    private static Crash crash(String word) {
        return Stream.of(Crash.values())
                .filter(crash -> crash.option().equals(word))
                .findAny()
                .orElseThrow(() -> new IllegalArgumentException("unknown crash '" + word + "'"));
    }

    private static int count(String word) {
        int count = word.matches("[0-9]{1,9}") ? Integer.parseInt(word) : 0;
        if (count < 1 || count > MOST_TRANSFERS) {
            throw new IllegalArgumentException("--transfers takes a number from 1 to " + MOST_TRANSFERS);
        }
        return count;
    }
}
