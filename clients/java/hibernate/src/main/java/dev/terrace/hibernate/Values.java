package dev.terrace.hibernate;

import dev.terrace.client.ClassFilter;
import dev.terrace.client.Codec;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.hibernate.boot.registry.classloading.spi.ClassLoaderService;
import org.hibernate.cache.CacheException;
import org.hibernate.engine.spi.SessionFactoryImplementor;

/** Java serialization of the JDK's value types, Hibernate's cache entries and the packages of the app's entities. */
final class Values {
    /** Query results carry the types of their columns. The markers stand for properties that are not loaded. */
    private static final String HIBERNATE = """
            java.io.Serializable java.lang.Class java.lang.Comparable jakarta.persistence.TemporalType
            org.hibernate.cache.** org.hibernate.type.** org.hibernate.internal.util.compare.*
            org.hibernate.sql.results.jdbc.internal.CachedJdbcValuesMetadata
            org.hibernate.bytecode.enhance.spi.LazyPropertyInitializer$*
            org.hibernate.property.access.internal.PropertyAccessStrategyBackRefImpl$*
            """;

    private final List<String> allowed;
    private final SessionFactoryImplementor factory;
    private volatile Codec<Object> codec;

    Values(List<String> allowed, SessionFactoryImplementor factory) {
        this.allowed = allowed;
        this.factory = factory;
    }

    byte[] encode(Object value) {
        return use(codec -> codec.encode(value));
    }

    Object decode(byte[] bytes) {
        return use(codec -> codec.decode(bytes));
    }

    private <T> T use(Function<Codec<Object>, T> call) {
        // Regions are built before the metamodel.
        if (codec == null) {
            codec = createCodec();
        }
        try {
            return call.apply(codec);
        } catch (IllegalArgumentException e) {
            String hint = e.getMessage().contains("class filter") ? "; allow it in " + Settings.ALLOWED_CLASSES : "";
            throw new CacheException(e.getMessage() + hint, e);
        }
    }

    private Codec<Object> createCodec() {
        var patterns = new ArrayList<>(allowed);
        patterns.add(HIBERNATE);
        factory.getMappingMetamodel().forEachEntityDescriptor(entity -> {
            String name = entity.getMappedClass().getPackageName();
            // The class of a dynamic entity is Map.
            if (!name.isEmpty() && !name.startsWith("java.") && !patterns.contains(name + ".**")) {
                patterns.add(name + ".**");
            }
        });
        ClassLoader loader = factory.getServiceRegistry()
                .requireService(ClassLoaderService.class)
                .workWithClassLoader(aggregate -> aggregate);
        return Codec.serialization(Object.class, ClassFilter.valueTypesAnd(patterns.toArray(String[]::new)), loader);
    }
}
