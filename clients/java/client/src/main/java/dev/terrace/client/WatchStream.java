package dev.terrace.client;

import dev.terrace.v1.EventsServiceGrpc;
import dev.terrace.v1.WatchEvent;
import dev.terrace.v1.WatchRequest;
import dev.terrace.v1.WatchResponse;
import java.lang.System.Logger.Level;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** Passes a watch's events to its listener, one at a time. A slow listener holds the stream back. */
final class WatchStream<K, V> extends Standing<WatchRequest, WatchResponse> {
    private static final System.Logger LOG = System.getLogger(WatchStream.class.getName());

    private final Encoding<K, V> encoding;
    private final WatchRequest request;
    private final Consumer<? super Event<K, V>> listener;
    private CompletableFuture<Void> delivered = CompletableFuture.completedFuture(null);
    private int interruptions;
    private boolean broken;

    WatchStream(Sidecar sidecar, Encoding<K, V> encoding, Watch<K> watch, Consumer<? super Event<K, V>> listener) {
        super(sidecar, EventsServiceGrpc.getWatchMethod());
        this.encoding = encoding;
        this.listener = Objects.requireNonNull(listener, "listener");
        request = watch.toWire(encoding);
    }

    @Override
    void subscribe() {
        // Otherwise each break would add to what a stuck listener has yet to get.
        if (delivered.isDone()) {
            open(1);
            send(request);
            halfClose();
        }
    }

    @Override
    void received(WatchResponse response) {
        var events = new ArrayList<WatchEvent>();
        for (WatchEvent event : response.getEventsList()) {
            switch (event.getKind()) {
                case KIND_READY -> ready(events);
                case KIND_INTERRUPTED -> interruptions++;
                case KIND_RESUMED -> interruptions--;
                default -> {}
            }
            if (event.getKind() != WatchEvent.Kind.KIND_READY) {
                events.add(event);
            }
        }
        deliver(events);
        Object attempt = attempt();
        delivered.thenRun(() -> sidecar.onLoop(() -> {
            if (attempt == attempt()) {
                request(1);
            }
        }));
    }

    private void ready(List<WatchEvent> events) {
        broken = false;
        if (!confirmed()) {
            events.add(news(WatchEvent.Kind.KIND_GAP));
            for (; interruptions > 0; interruptions--) {
                events.add(news(WatchEvent.Kind.KIND_RESUMED));
            }
        }
    }

    @Override
    void broke() {
        if (hasStarted() && !broken) {
            broken = true;
            interruptions++;
            deliver(List.of(news(WatchEvent.Kind.KIND_INTERRUPTED)));
        }
    }

    private void deliver(List<WatchEvent> events) {
        delivered = delivered.thenRunAsync(() -> events.forEach(this::tell), sidecar.workers);
    }

    private void tell(WatchEvent event) {
        try {
            if (!isClosed()) {
                listener.accept(decode(event));
            }
        } catch (RuntimeException | Error e) {
            LOG.log(Level.WARNING, "a listener of the cache " + encoding.cache() + " failed", e);
        }
    }

    private Event<K, V> decode(WatchEvent event) {
        try {
            Event.Kind kind = Event.Kind.valueOf(event.getKind().name().substring("KIND_".length()));
            return !kind.hasKey() ? Event.of(kind) : new Event<>(
                    kind,
                    encoding.decodeKey(event.getKey()),
                    encoding.decodeValue(event.hasValue(), event.getValue()),
                    event.getVersion(),
                    encoding.decodeValue(event.hasOldValue(), event.getOldValue()),
                    event.getOldVersion());
        } catch (RuntimeException e) {
            LOG.log(Level.WARNING, "cannot decode an event of the cache " + encoding.cache(), e);
            return Event.of(Event.Kind.GAP);
        }
    }

    private static WatchEvent news(WatchEvent.Kind kind) {
        return WatchEvent.newBuilder().setKind(kind).build();
    }
}
