package dev.terrace.bank;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.Scanner;

/** Holds a worker at one step of one transfer, so that the crash comes exactly there. */
final class Tripwire {
    static final String REACHED = "reached";
    /** The answer that lets the worker finish this transfer, and then exit. Any other halts it. */
    static final String FINISH = "finish";
    static final int HALTED = 86;

    private final int transferId;
    private final Step step;
    private boolean armed;
    private boolean tripped;

    Tripwire(int transferId, Step step) {
        this.transferId = transferId;
        this.step = step;
    }

    static Tripwire none() {
        return new Tripwire(0, null);
    }

    void begin(Transfer transfer) {
        armed = transfer.id() == transferId;
    }

    void pass(Step reached) {
        if (!armed || reached != step) {
            return;
        }
        tripped = true;
        System.out.println(REACHED);
        if (!new Scanner(System.in, UTF_8).hasNext(FINISH)) {
            Runtime.getRuntime().halt(HALTED);
        }
    }

    boolean isTripped() {
        return tripped;
    }
}
