package dev.terrace.jcache;

import dev.terrace.client.TerraceException;
import java.io.Closeable;
import java.io.IOException;
import java.lang.System.Logger.Level;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Stream;
import javax.cache.CacheException;

/** Failures, as JCache wants them. */
final class Errors {
    static final System.Logger LOG = System.getLogger("dev.terrace.jcache");

    private Errors() {}

    static <T> T translate(Supplier<T> call) {
        try {
            return call.get();
        } catch (TerraceException e) {
            throw new CacheException(e.getMessage(), e);
        }
    }

    static void run(Runnable call) {
        translate(() -> {
            call.run();
            return null;
        });
    }

    /** Calls the app's code, whose failures the specification gives a type. */
    static <T, E extends CacheException> T wrap(Class<E> type, Function<Throwable, E> wrapper, Supplier<T> call) {
        try {
            return call.get();
        } catch (Exception e) {
            throw type.isInstance(e) ? type.cast(e) : wrapper.apply(e);
        }
    }

    static <T> T unwrap(Class<T> type, Object... candidates) {
        return Stream.of(candidates)
                .filter(type::isInstance)
                .map(type::cast)
                .findFirst()
                .orElseThrow(() -> new IllegalArgumentException("cannot unwrap to " + type.getName()));
    }

    static void closeQuietly(Object... customizations) {
        for (Object each : customizations) {
            try {
                if (each instanceof Closeable closeable) {
                    closeable.close();
                }
            } catch (IOException | RuntimeException e) {
                LOG.log(Level.WARNING, "cannot close " + each, e);
            }
        }
    }
}
