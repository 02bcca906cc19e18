package dev.terrace.devcluster;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;

/** Ports on loopback. */
public final class Ports {
    private Ports() {}

    /** The first of some consecutive free ports, below the range that outgoing connections take theirs from. */
    public static int free(int count) {
        return ThreadLocalRandom.current().ints(100, 15_000, 30_000)
                .filter(first -> IntStream.range(first, first + count).allMatch(Ports::isFree))
                .findFirst()
                .orElseThrow(() -> new IllegalStateException("found no " + count + " free ports"));
    }

    static boolean isFree(int port) {
        try {
            new ServerSocket(port, 1, InetAddress.getLoopbackAddress()).close();
            return true;
        } catch (IOException taken) {
            return false;
        }
    }
}
