package dev.terrace.bank;

import java.util.logging.Level;
import java.util.logging.Logger;

/** Keeps the libraries' start-up chatter out of the output. */
final class Logs {
    private Logs() {}

    static void warningsOnly() {
        Logger.getLogger("").setLevel(Level.WARNING);
    }
}
