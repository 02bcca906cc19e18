package dev.terrace.bank;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dev.terrace.devcluster.DevCluster;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.parallel.Execution;
import org.junit.jupiter.api.parallel.ExecutionMode;

/** Each test checks what its crash leaves, and then that Narayana's recovery puts it right. */
@Execution(ExecutionMode.CONCURRENT)
class CrashTest {
    private static final List<Transfer> TRANSFERS = Transfer.series(8);
    private static final Books WITHOUT_VICTIM = Books.after(TRANSFERS.subList(0, 4));
    private static final Books WITH_VICTIM = Books.after(TRANSFERS.subList(0, 5));
    private static final Books COMPLETE = Books.after(TRANSFERS);

    private static Postgres postgres;

    @BeforeAll
    static void startPostgres() throws IOException {
        Logs.warningsOnly();
        DevCluster.binary();
        postgres = new Postgres();
    }

    @AfterAll
    static void stopPostgres() {
        if (postgres != null) {
            postgres.close();
        }
    }

    @Test
    void haltBeforePrepare() throws Exception {
        check(Crash.BEFORE_PREPARE, new Leftovers(0, 0, 0, 0, 4), WITHOUT_VICTIM, WITHOUT_VICTIM);
    }

    @Test
    void haltBetweenThePrepares() throws Exception {
        check(Crash.BETWEEN_PREPARES, new Leftovers(1, 1, 0, 0, 4), WITHOUT_VICTIM, WITHOUT_VICTIM);
    }

    @Test
    void haltAfterTheDecision() throws Exception {
        check(Crash.AFTER_DECISION, new Leftovers(1, 1, 1, 1, 4), WITHOUT_VICTIM, WITHOUT_VICTIM);
    }

    @Test
    void haltBetweenTheCommits() throws Exception {
        check(Crash.BETWEEN_COMMITS, new Leftovers(0, 0, 1, 1, 3), WITH_VICTIM, WITHOUT_VICTIM);
    }

    @Test
    void killedSidecarLeavesOnlyTheCachesInDoubt() throws Exception {
        check(Crash.SIDECAR, new Leftovers(0, 1, 0, 1, 3), WITHOUT_VICTIM, WITH_VICTIM);
    }

    @Test
    void commitRidesOutKilledActives() throws Exception {
        check(Crash.ACTIVES, new Leftovers(0, 0, 0, 0, 3), WITH_VICTIM, WITH_VICTIM);
    }

    @Test
    void preparedBranchOutlivesActivesAndWorker() throws Exception {
        check(Crash.ACTIVES_AND_WORKER, new Leftovers(1, 1, 1, 1, 4), WITHOUT_VICTIM, WITHOUT_VICTIM);
    }

    /** Through the command line, so that what a user reads is tested too. */
    @Test
    void withoutXaTheCachesGetATransferTwice() {
        var output = new ByteArrayOutputStream();
        assertEquals(0, Bank.run(List.of("--no-xa", "--transfers", "8"), new PrintStream(output, true, UTF_8)));

        String printed = output.toString(UTF_8);
        Transfer victim = TRANSFERS.get(4);
        long stored = COMPLETE.balances().get(victim.to());
        String row = "%s %d %d drift +%d".formatted(victim.to(), stored + victim.amount(), stored, victim.amount());
        assertTrue(printed.replaceAll(" +", " ").contains(row), printed);
        assertTrue(printed.contains("Postings of transfer 5: 2 in the cache, 1 in the database."), printed);
        assertTrue(printed.contains("The books have drifted."), printed);
    }

    private static void check(Crash crash, Leftovers left, Books cached, Books stored) throws Exception {
        try (var scenario = new Scenario(postgres, true, TRANSFERS)) {
            scenario.runUntil(crash);
            assertEquals(left, scenario.leftovers(), "after the crash");
            assertEquals(cached, scenario.cachedBooks(), "the caches after the crash");
            assertEquals(stored, scenario.databaseBooks(), "the database after the crash");

            scenario.recoverAndFinish();
            assertEquals(Leftovers.NONE, scenario.leftovers(), "after recovery");
            assertEquals(COMPLETE, scenario.cachedBooks(), "the caches after recovery");
            assertEquals(COMPLETE, scenario.databaseBooks(), "the database after recovery");
        }
    }
}
