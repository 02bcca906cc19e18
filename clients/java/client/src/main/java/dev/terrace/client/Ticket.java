package dev.terrace.client;

import dev.terrace.v1.FillRequest;
import dev.terrace.v1.GetResponse;
import dev.terrace.v1.Reply;
import java.util.concurrent.CompletableFuture;

/** A turn that came over the pipeline. It is good only on the stream that brought it. */
record Ticket(Pipeline pipeline, Object stream, long number, String traceparent) implements Turn {
    @Override
    public CompletableFuture<GetResponse> fill(dev.terrace.v1.Loaded loaded) {
        var fill = FillRequest.newBuilder().setTicket(number).addAllGroups(loaded.getGroupsList());
        if (loaded.hasValue()) {
            fill.setValue(loaded.getValue());
        }
        if (loaded.hasTimeToLive()) {
            fill.setTimeToLive(loaded.getTimeToLive());
        }
        if (loaded.hasTimeToIdle()) {
            fill.setTimeToIdle(loaded.getTimeToIdle());
        }
        return pipeline.fill(stream, fill, traceparent).thenApply(Reply::getFill);
    }

    @Override
    public void pass() {
        var fill = FillRequest.newBuilder().setTicket(number).setFailed("its caller has failed or gone");
        pipeline.fill(stream, fill, traceparent);
    }
}
