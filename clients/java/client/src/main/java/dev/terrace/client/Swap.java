package dev.terrace.client;

import com.google.protobuf.ByteString;
import dev.terrace.v1.Call;
import dev.terrace.v1.Reply;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/**
 * A put or a remove on condition of a value. The stripe compares bytes, and one value can have several encodings. So
 * if the entry in the way holds the expected value, the write is made again on condition of that entry's bytes.
 */
final class Swap<V> {
    /** Each further attempt means that somebody has written the same value in yet another encoding. */
    private static final int MOST_ATTEMPTS = 8;

    private final Pipeline pipeline;
    private final Encoding<?, V> encoding;
    private Call.Builder call;
    private ByteString expected;
    private int attempts;

    private Swap(Pipeline pipeline, Encoding<?, V> encoding) {
        this.pipeline = pipeline;
        this.encoding = encoding;
    }

    /** Its reply always has the previous entry. */
    static <V, T> Operation<Reply, T> of(
            Pipeline pipeline,
            Encoding<?, V> encoding,
            Function<String, Call.Builder> call,
            Function<Reply, T> decode) {
        var swap = new Swap<>(pipeline, encoding);
        return new Operation<>(Access.WRITE, id -> swap.start(call.apply(id)), swap::again, decode);
    }

    private CompletableFuture<Reply> start(Call.Builder first) {
        call = first;
        if (call.hasPut()) {
            call.getPutBuilder().setReturnPrevious(true);
        } else {
            call.getRemoveBuilder().setReturnPrevious(true);
        }
        expected = condition().getValue();
        return pipeline.submit(Access.WRITE, call);
    }

    private Optional<CompletableFuture<Reply>> again(Reply reply) {
        boolean inTheWay = reply.hasPut()
                ? !reply.getPut().getApplied() && reply.getPut().hasPrevious()
                : !reply.getRemove().getRemoved() && reply.getRemove().hasPrevious();
        ByteString found = (reply.hasPut() ? reply.getPut().getPrevious() : reply.getRemove().getPrevious()).getValue();
        if (!inTheWay || found.equals(condition().getValue()) || ++attempts == MOST_ATTEMPTS || !isExpected(found)) {
            return Optional.empty();
        }
        condition().setValue(found);
        return Optional.of(pipeline.resubmit(Access.WRITE, call));
    }

    private boolean isExpected(ByteString found) {
        try {
            V value = encoding.decodeValue(found);
            return Likeness.of(value, encoding.decodeValue(expected)) || encoding.encodeValue(value).equals(expected);
        } catch (RuntimeException unreadable) {
            // The caller cannot have read it either.
            return false;
        }
    }

    private dev.terrace.v1.Condition.Builder condition() {
        return call.hasPut()
                ? call.getPutBuilder().getConditionBuilder()
                : call.getRemoveBuilder().getConditionBuilder();
    }
}
