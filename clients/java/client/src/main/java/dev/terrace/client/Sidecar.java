package dev.terrace.client;

import io.grpc.ConnectivityState;
import io.grpc.ManagedChannel;
import io.grpc.MethodDescriptor;
import io.grpc.netty.shaded.io.netty.channel.EventLoop;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Executor;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.BiFunction;
import java.util.function.Consumer;

/** The connection to one sidecar, and the threads that serve it. */
final class Sidecar implements AutoCloseable {
    /** How often deadlines are checked, locks renewed, and broken streams and connections tried again. */
    private static final long TICK_MILLIS = 100;
    private static final long CLOSING_SECONDS = 5;

    final ManagedChannel channel;
    final Duration callTimeout;
    final Startup startup;
    /** Completes the futures that the app sees. */
    final Executor callbacks;
    /** Runs loaders, writers and listeners, which may block. Flow control limits how many at once. */
    final Executor workers = Threads.newWorkers();
    /** The links that have work. Used on the event loop only. */
    final Set<Link<?, ?>> links = new LinkedHashSet<>();
    final LoadStream.Places loadStreams = new LoadStream.Places();

    private final SidecarAddress address;
    private final EventLoop loop;
    private final AtomicBoolean closed = new AtomicBoolean();

    Sidecar(SidecarAddress address, Duration callTimeout, Duration startupTimeout, Executor callbacks) {
        this.address = address;
        this.callTimeout = callTimeout;
        this.callbacks = callbacks;
        startup = new Startup(address, startupTimeout);
        Transport transport = Transport.to(address);
        channel = transport.channel();
        loop = transport.loop();
        loop.scheduleWithFixedDelay(this::tick, TICK_MILLIS, TICK_MILLIS, TimeUnit.MILLISECONDS);
    }

    SidecarAddress address() {
        return address;
    }

    /** Of a call that starts now, by {@link System#nanoTime}. */
    long deadline() {
        return System.nanoTime() + Wire.nanos(callTimeout);
    }

    boolean isClosed() {
        return closed.get();
    }

    void requireOpen() {
        if (isClosed()) {
            throw new IllegalStateException("the Terrace client is closed");
        }
    }

    /** False if the loop has ended, with the client. */
    boolean onLoop(Runnable task) {
        try {
            loop.execute(task);
            return true;
        } catch (RejectedExecutionException ended) {
            return false;
        }
    }

    /** A link has opened its call. */
    void opened() {
        startup.callBegins();
        if (startup.isOverdue()) {
            onLoop(this::failIfNeverReached);
        }
    }

    <Q, R> R call(Access access, MethodDescriptor<Q, R> method, Q request) {
        Futures.failIfInterrupted();
        return Futures.await(send(access, method, request));
    }

    /** Waits for a sidecar that is away. */
    <Q, R> CompletableFuture<R> send(Access access, MethodDescriptor<Q, R> method, Q request) {
        return new Request<>(this, access, method, request, true).startUnary();
    }

    /** For what ends a transaction. It fails at once if the sidecar is away, since its caller cannot be interrupted. */
    <Q, R> CompletableFuture<R> sendAtOnce(Access access, MethodDescriptor<Q, R> method, Q request) {
        return sendAtOnce(access, method, request, Tracing.current());
    }

    <Q, R> CompletableFuture<R> sendAtOnce(
            Access access, MethodDescriptor<Q, R> method, Q request, String traceparent) {
        // The last attempt to connect may be older than the sidecar's return.
        if (channel.getState(false) == ConnectivityState.TRANSIENT_FAILURE) {
            channel.enterIdle();
        }
        return new Request<>(this, access, method, request, false).tracedAs(traceparent).startUnary();
    }

    /** A future for the app, whose dependants never run on the event loop. Cancelling it cancels the source. */
    <T, U> CompletableFuture<U> deliver(CompletableFuture<T> source, BiFunction<T, Throwable, U> finish) {
        CompletableFuture<U> result = source.handleAsync(finish, callbacks);
        result.whenComplete((value, failure) -> source.cancel(false));
        return result;
    }

    <T> CompletableFuture<T> deliver(CompletableFuture<T> source) {
        return deliver(source, (value, failure) -> {
            if (failure != null) {
                throw new CompletionException(Futures.unwrap(failure));
            }
            return value;
        });
    }

    /** As {@link #deliver}, for a result that has to be ended if the app cancels just as it arrives. */
    <T> CompletableFuture<T> handOver(CompletableFuture<T> source, Consumer<T> discard) {
        CompletableFuture<T> result = deliver(source);
        result.whenComplete((value, failure) -> {
            if (failure != null) {
                source.thenAccept(discard);
            }
        });
        return result;
    }

    private void tick() {
        // gRPC's own back-off grows to two minutes.
        if (channel.getState(false) == ConnectivityState.TRANSIENT_FAILURE) {
            channel.resetConnectBackoff();
        }
        failIfNeverReached();
        long now = System.nanoTime();
        for (Link<?, ?> link : List.copyOf(links)) {
            try {
                link.tick(now);
            } catch (RuntimeException e) {
                // It would end the ticks, and with them every deadline.
                System.getLogger(Sidecar.class.getName()).log(Level.ERROR, "a stream's upkeep failed", e);
            }
        }
    }

    private void failIfNeverReached() {
        if (!startup.isOverdue() || isClosed()) {
            return;
        }
        // Asks for a connection too, since no call stays to wait for one.
        if (channel.getState(true) == ConnectivityState.READY) {
            startup.reached();
            return;
        }
        // A call can get its connection just as it is cancelled.
        Link.Reason reason = (access, sent) -> sent && startup.hasReached()
                ? TerraceException.of(Link.unanswered(access, true), "the sidecar was reached too late", null)
                : startup.failure(null);
        List.copyOf(links).forEach(link -> link.abandon(reason));
    }

    @Override
    public void close() {
        if (closed.getAndSet(true)) {
            return;
        }
        loop.submit(() -> List.copyOf(links).forEach(Link::windDown)).awaitUninterruptibly();
        boolean interrupted = Thread.interrupted();
        try {
            if (!channel.shutdown().awaitTermination(CLOSING_SECONDS, TimeUnit.SECONDS)) {
                channel.shutdownNow().awaitTermination(CLOSING_SECONDS, TimeUnit.SECONDS);
            }
        } catch (InterruptedException e) {
            channel.shutdownNow();
            interrupted = true;
        }
        loop.submit(() -> List.copyOf(links).forEach(Link::abandon)).awaitUninterruptibly();
        loop.shutdownGracefully(TICK_MILLIS, TimeUnit.SECONDS.toMillis(CLOSING_SECONDS), TimeUnit.MILLISECONDS);
        if (interrupted) {
            Thread.currentThread().interrupt();
        }
    }
}
