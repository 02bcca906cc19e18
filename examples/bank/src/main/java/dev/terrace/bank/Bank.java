package dev.terrace.bank;

import dev.terrace.devcluster.DevCluster;
import dev.terrace.devcluster.Workspace;
import java.io.PrintStream;
import java.util.List;
import java.util.Objects;

/** Runs one {@link Scenario}, and shows the books. */
public final class Bank {
    private Bank() {}

    public static void main(String[] arguments) {
        Logs.warningsOnly();
        System.exit(run(List.of(arguments), System.out));
    }

    /** Returns the exit status: 1 if XA has let the books drift, and 2 after an error. */
    static int run(List<String> arguments, PrintStream out) {
        if (arguments.contains("--help")) {
            out.print(Options.usage());
            return 0;
        }
        Options options;
        try {
            options = Options.parse(arguments);
        } catch (IllegalArgumentException e) {
            System.err.print(e.getMessage() + "\n\n" + Options.usage());
            return 2;
        }
        try {
            return demonstrate(options, out) || !options.xa() ? 0 : 1;
        } catch (Exception e) {
            // After Ctrl-C, whatever was running fails because its processes are being stopped.
            if (!Workspace.isExiting()) {
                System.err.println("error: " + Objects.requireNonNullElse(e.getMessage(), e));
            }
            return 2;
        }
    }

    private static boolean demonstrate(Options options, PrintStream out) throws Exception {
        DevCluster.binary();
        List<Transfer> transfers = Transfer.series(options.transfers());
        out.println("Starting PostgreSQL and terrace dev.");
        try (var postgres = new Postgres(); var scenario = new Scenario(postgres, options.xa(), transfers)) {
            Transfer victim = scenario.victim();
            out.printf("Posting %d transfers %s XA.%n", transfers.size(), options.xa() ? "with" : "without");
            scenario.runUntil(options.crash());
            out.printf("At transfer %d (%d from %s to %s) %s.%n  %s%n", victim.id(), victim.amount(), victim.from(),
                    victim.to(), options.crash().description, scenario.leftovers());
            out.println("A new worker takes over, through another sidecar.");
            scenario.recoverAndFinish();
            out.printf("  %s%n%n", scenario.leftovers());
            return report(scenario.cachedBooks(), scenario.databaseBooks(), Books.after(transfers), out);
        }
    }

    private static boolean report(Books cached, Books stored, Books expected, PrintStream out) {
        out.printf("%-8s %8s %9s%n", "account", "cache", "database");
        for (String account : Transfer.ACCOUNTS) {
            long inCache = cached.balances().get(account);
            long inDatabase = stored.balances().get(account);
            String drift = inCache == inDatabase ? "" : "   drift %+d".formatted(inCache - inDatabase);
            out.printf("%-8s %8d %9d%s%n", account, inCache, inDatabase, drift);
        }
        out.println();
        for (String id : expected.postings().keySet()) {
            long inCache = cached.postings().getOrDefault(id, 0L);
            long inDatabase = stored.postings().getOrDefault(id, 0L);
            if (inCache != 1 || inDatabase != 1) {
                out.printf("Postings of transfer %s: %d in the cache, %d in the database.%n", id, inCache, inDatabase);
            }
        }
        boolean right = cached.equals(expected) && stored.equals(expected);
        out.println(right ? "Cache and database agree, and each transfer was posted once." : "The books have drifted.");
        return right;
    }
}
