package dev.terrace.client;

import dev.terrace.v1.BackingServiceGrpc;
import dev.terrace.v1.Rejection;
import dev.terrace.v1.ServeRequest;
import dev.terrace.v1.ServeResponse;
import dev.terrace.v1.Written;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Objects;
import java.util.Optional;

/** Answers the sidecar's calls with a loader, a writer or both. */
final class ServeStream<K, V> extends Standing<ServeRequest, ServeResponse> {
    private static final int CALLS_AT_ONCE = 256;
    private static final int LONGEST_REASON = 1000;

    private final Encoding<K, V> encoding;
    private final Loader<K, V> loader;
    private final Writer<K, V> writer;

    /** One of the two may be null. */
    ServeStream(Sidecar sidecar, Encoding<K, V> encoding, Loader<K, V> loader, Writer<K, V> writer) {
        super(sidecar, BackingServiceGrpc.getServeMethod());
        this.encoding = encoding;
        this.loader = loader;
        this.writer = writer;
    }

    @Override
    void subscribe() {
        open(CALLS_AT_ONCE);
        var register = ServeRequest.Register.newBuilder()
                .setCache(encoding.cache())
                .setLoader(loader != null)
                .setWriter(writer != null);
        send(ServeRequest.newBuilder().setRegister(register).build());
    }

    @Override
    void received(ServeResponse call) {
        if (call.hasRegistered()) {
            confirmed();
            request(1);
            return;
        }
        Object attempt = attempt();
        sidecar.workers.execute(() -> {
            ServeRequest answer = answer(call).setId(call.getId()).build();
            sidecar.onLoop(() -> {
                // The ids of a new stream mean other calls.
                if (attempt == attempt()) {
                    send(answer);
                    request(1);
                }
            });
        });
    }

    private ServeRequest.Builder answer(ServeResponse call) {
        var answer = ServeRequest.newBuilder();
        try {
            if (isClosed()) {
                return answer.setFailed("the app has ended its registration");
            }
            return call.hasLoad() ? answer.setLoaded(load(call.getLoad())) : answer.setWritten(write(call.getWrite()));
        } catch (Exception | Error e) {
            return answer.setFailed(shortened(e.toString()));
        }
    }

    private dev.terrace.v1.Loaded load(ServeResponse.Load load) throws Exception {
        Loaded<V> loaded = loader.load(encoding.decodeKey(load.getKey()), load.getContext().toByteArray());
        Objects.requireNonNull(loaded, "the loader returned null, and not Loaded.none()");
        return new Messages<>(encoding, loaded.options().values).loaded(loaded.value().orElse(null));
    }

    private Written write(ServeResponse.Writes call) throws Exception {
        var written = Written.newBuilder();
        var writes = new LinkedHashMap<Integer, Write<K, V>>();
        for (int i = 0; i < call.getWritesCount(); i++) {
            dev.terrace.v1.Write write = call.getWrites(i);
            try {
                Optional<V> value = encoding.decodeValue(write.hasValue(), write.getValue());
                writes.put(i, new Write<>(encoding.decodeKey(write.getKey()), value, write.getVersion()));
            } catch (RuntimeException e) {
                written.addRejected(rejection(i, "cannot decode it: " + e));
            }
        }
        if (!writes.isEmpty()) {
            writer.write(List.copyOf(writes.values()));
        }
        writes.forEach((index, write) -> {
            if (write.rejection != null) {
                written.addRejected(rejection(index, write.rejection));
            }
        });
        return written.build();
    }

    private static Rejection rejection(int index, String reason) {
        return Rejection.newBuilder().setIndex(index).setReason(shortened(reason)).build();
    }

    private static String shortened(String reason) {
        return reason.substring(0, Math.min(reason.length(), LONGEST_REASON));
    }
}
