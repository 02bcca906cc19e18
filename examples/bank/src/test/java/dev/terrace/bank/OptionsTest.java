package dev.terrace.bank;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.util.List;
import org.junit.jupiter.api.Test;

class OptionsTest {
    @Test
    void readsEveryOption() {
        assertEquals(new Options(true, Crash.BETWEEN_COMMITS, 20), parse());
        assertEquals(new Options(false, Crash.BETWEEN_COMMITS, 3), parse("--transfers", "3", "--no-xa"));
        assertEquals(new Options(true, Crash.ACTIVES_AND_WORKER, 20), parse("--crash", "actives-and-worker"));
    }

    @Test
    void refusesWhatItCannotRun() {
        for (String line : List.of("--xa", "--crash", "--crash never", "--transfers 0", "--no-xa --crash sidecar")) {
            assertThrows(IllegalArgumentException.class, () -> parse(line.split(" ")), line);
        }
    }

    private static Options parse(String... arguments) {
        return Options.parse(List.of(arguments));
    }
}
