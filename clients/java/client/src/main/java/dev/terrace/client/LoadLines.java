package dev.terrace.client;

import dev.terrace.v1.GetResponse;
import dev.terrace.v1.LoadOnceRequest;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * The callers of load once, in a line for each key. Only the first of a line has a stream, since a connection has 512
 * and the loaders need some too. Used on the event loop only.
 *
 * <p>A stream's answer also serves those who were in line when it was opened. For later ones it may be older than a
 * write that they have seen, so they share the next stream.
 */
final class LoadLines {
    static final int MOST_STREAMS = 256;
    static final int MOST_CALLERS = 65_536;

    private static final class Line {
        /** With their tickets, which rise. */
        final Map<LoadTurn, Long> turns = new LinkedHashMap<>();
        LoadTurn streaming;
        long lastServed;
    }

    private final Sidecar sidecar;
    private final Map<LoadOnceRequest, Line> lines = new HashMap<>();
    private final Set<Line> withoutStream = new LinkedHashSet<>();
    private long lastTicket;
    private int callers;

    LoadLines(Sidecar sidecar) {
        this.sidecar = sidecar;
    }

    /** False if there is no room. */
    boolean join(LoadTurn turn) {
        if (callers == MOST_CALLERS) {
            return false;
        }
        callers++;
        Line line = lines.computeIfAbsent(turn.start, key -> new Line());
        line.turns.put(turn, ++lastTicket);
        advance(turn.start, line);
        return true;
    }

    /** The answer is null unless the turn's stream has given one. Leaving twice does nothing. */
    void leave(LoadTurn turn, GetResponse answer) {
        Line line = lines.get(turn.start);
        if (line == null || line.turns.remove(turn) == null) {
            return;
        }
        callers--;
        if (line.streaming == turn) {
            line.streaming = null;
            if (answer != null) {
                share(line, answer);
            }
        }
        advance(turn.start, line);
    }

    private void share(Line line, GetResponse answer) {
        List<LoadTurn> served =
                line.turns.keySet().stream().takeWhile(turn -> line.turns.get(turn) <= line.lastServed).toList();
        served.forEach(line.turns::remove);
        callers -= served.size();
        served.forEach(turn -> turn.finish(answer));
    }

    private void advance(LoadOnceRequest key, Line changed) {
        if (changed.turns.isEmpty()) {
            lines.remove(key);
            withoutStream.remove(changed);
        } else if (changed.streaming == null) {
            withoutStream.add(changed);
        }
        while (!withoutStream.isEmpty() && lines.size() - withoutStream.size() < MOST_STREAMS && !sidecar.isClosed()) {
            Line line = withoutStream.iterator().next();
            withoutStream.remove(line);
            line.streaming = line.turns.keySet().iterator().next();
            line.lastServed = lastTicket;
            line.streaming.admit();
        }
    }
}
