package dev.terrace.jcache;

import dev.terrace.client.ClassFilter;
import dev.terrace.client.TerraceClient;
import java.io.IOException;
import java.io.ObjectInputFilter;
import java.net.URI;
import java.util.ArrayList;
import java.util.Optional;
import java.util.Properties;
import java.util.Set;
import javax.cache.CacheException;

/** A manager's properties: those passed to it, then those of the file at its URI, then the system's. */
record Settings(Properties properties) {
    private static final Set<String> KNOWN =
            Set.of(TerraceCachingProvider.ADDRESS, TerraceCachingProvider.ALLOWED_CLASSES);

    static Settings of(URI uri, Properties given) {
        var all = new Properties();
        if ("file".equals(uri.getScheme()) || "jar".equals(uri.getScheme())) {
            load(uri, all);
        }
        given.stringPropertyNames().forEach(name -> all.setProperty(name, given.getProperty(name)));
        all.putAll(given);
        for (String name : all.stringPropertyNames()) {
            if (name.startsWith("terrace.") && !KNOWN.contains(name)) {
                throw new CacheException("there is no property " + name + "; there are " + KNOWN);
            }
        }
        return new Settings(all);
    }

    private static void load(URI uri, Properties into) {
        // Passing over another provider's file would drop its expiry settings without a word.
        if (!uri.toString().endsWith(".properties")) {
            throw new CacheException("Terrace reads only a .properties file, and not " + uri
                    + "; set caches up in code, or in the CacheCluster");
        }
        try (var input = uri.toURL().openStream()) {
            into.load(input);
        } catch (IOException e) {
            throw new CacheException("cannot read " + uri, e);
        }
    }

    TerraceClient connect() {
        try {
            var builder = TerraceClient.builder();
            get(TerraceCachingProvider.ADDRESS).ifPresent(builder::address);
            return builder.build();
        } catch (IllegalArgumentException | IllegalStateException e) {
            throw new CacheException(e.getMessage(), e);
        }
    }

    /** Also allows the types that a cache is configured with, and their superclasses. */
    ObjectInputFilter filter(Class<?>... configured) {
        var patterns = new ArrayList<String>();
        get(TerraceCachingProvider.ALLOWED_CLASSES).ifPresent(patterns::add);
        for (Class<?> type : configured) {
            while (type.isArray()) {
                type = type.getComponentType();
            }
            for (; type != null; type = type.getSuperclass()) {
                patterns.add(type.getName());
            }
        }
        try {
            return ClassFilter.valueTypesAnd(patterns.toArray(String[]::new));
        } catch (IllegalArgumentException e) {
            throw new CacheException(TerraceCachingProvider.ALLOWED_CLASSES + " is malformed: " + e.getMessage(), e);
        }
    }

    private Optional<String> get(String name) {
        return Optional.ofNullable(properties.getProperty(name, System.getProperty(name)))
                .filter(text -> !text.isBlank());
    }
}
