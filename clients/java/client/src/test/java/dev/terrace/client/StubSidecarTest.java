package dev.terrace.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.ByteString;
import dev.terrace.v1.CacheUsage;
import dev.terrace.v1.MemberStatus;
import dev.terrace.v1.RemoveMatchingResponse;
import dev.terrace.v1.Role;
import dev.terrace.v1.StatusResponse;
import dev.terrace.v1.StripeStatus;
import dev.terrace.v1.Usage;
import io.grpc.Status;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;

/** Answers that a cluster of this build does not give on demand. */
class StubSidecarTest {
    private static final KeyPattern USERS = KeyPattern.prefix("user-");
    private static final RemoveMatchingResponse NOT_THE_LAST =
            RemoveMatchingResponse.newBuilder().setRemoved(7).setNextPageToken(ByteString.copyFromUtf8("2")).build();

    private StubSidecar sidecar;
    private TerraceClient client;
    private Cache<String, String> cache;

    @BeforeEach
    void start() throws IOException {
        sidecar = new StubSidecar();
        client = sidecar.connect();
        cache = ClusterFixture.texts(client, "plain");
    }

    @AfterEach
    void stop() {
        client.close();
        sidecar.close();
    }

    @Test
    void anOldSidecarIsCalledTooOldAndIsAskedForNoOtherRemoval() {
        List<Executable> newer = List.of(
                () -> cache.removeMatching(USERS), () -> cache.keys(USERS), () -> cache.inspect("a"), client::hotKeys);
        for (Executable call : newer) {
            TerraceException refusal = assertThrows(TerraceException.class, call);
            assertEquals(ErrorCode.INVALID_REQUEST, refusal.code());
            assertTrue(refusal.getMessage().contains("is too old"), refusal.getMessage());
        }
        assertEquals(
                List.of("DescribeCache", "RemoveMatching", "ListKeys", "Inspect", "HotKeys"),
                sidecar.rpcs.stream().map(StubSidecar.Rpc::method).toList());
    }

    @Test
    void anOldSidecarLeavesTheLifetimesUnknown() {
        assertEquals(Optional.of(new WithLifetimes<>("value", 0, Optional.empty())), cache.getWithLifetimes("a"));
    }

    @Test
    void statisticsAreIncompleteWithAnOldOrASilentActive() {
        var active = MemberStatus.newBuilder().setRole(Role.ROLE_ACTIVE);
        sidecar.status = statusWith(active);
        assertFalse(client.statistics().get("plain").complete());
        var old = CacheUsage.newBuilder().setName("plain").setHits(3).setMisses(1);
        sidecar.status = statusWith(active.setUsage(Usage.newBuilder().addCaches(old)));
        assertEquals(new CacheStatistics(0, 0, 3, 1, 0, 0, 0, 0, false), client.statistics().get("plain"));
    }

    @Test
    void aRemovalThatIsRefusedHalfwayHasAnUnknownOutcome() {
        sidecar.onRemoveMatching = (request, reply) -> {
            if (request.getPageToken().isEmpty()) {
                StubSidecar.answer(reply, NOT_THE_LAST);
            } else {
                reply.onError(Status.UNIMPLEMENTED.asException());
            }
        };
        String message = assertThrows(OutcomeUnknownException.class, () -> cache.removeMatching(USERS)).getMessage();
        assertTrue(message.startsWith("7 entries were removed"), message);
    }

    @Test
    void aCancelledRemovalAsksForNoFurtherPage() throws InterruptedException {
        BlockingQueue<StreamObserver<RemoveMatchingResponse>> pages = new LinkedBlockingQueue<>();
        sidecar.onRemoveMatching = (request, reply) -> pages.add(reply);
        CompletableFuture<Long> removal = cache.async().removeMatching(USERS);
        StubSidecar.answer(pages.take(), NOT_THE_LAST);
        var second = pages.take();
        removal.cancel(false);
        StubSidecar.answer(second, NOT_THE_LAST);
        // The first answer comes behind the page's, and the second call behind what that page has set off.
        client.status();
        client.status();
        assertEquals(2, sidecar.rpcs.stream().filter(rpc -> rpc.method().equals("RemoveMatching")).count());
    }

    private static StatusResponse statusWith(MemberStatus.Builder active) {
        var stripe = StripeStatus.newBuilder().setSlots(4096).addMembers(active);
        return StatusResponse.newBuilder().addCaches("plain").addStripes(stripe).build();
    }
}
