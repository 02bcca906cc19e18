package dev.terrace.spring;

import java.io.Externalizable;
import java.io.IOException;
import java.io.ObjectOutputStream;
import java.io.OutputStream;
import java.io.Serializable;
import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.nio.charset.StandardCharsets;
import java.security.DigestOutputStream;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Comparator;
import java.util.Date;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.springframework.util.ReflectionUtils;

/**
 * A SHA-256 that equal keys share in every JVM. That of their serialized form would not do: it depends on which parts
 * are the same object, on the class of a collection and on the order of a set, so an eviction could miss its entry.
 */
final class KeyDigest {
    private static final int DEEPEST = 32;

    /** Empty for a class whose state is not simply its fields. */
    private static final ClassValue<Optional<List<Field>>> FIELDS = new ClassValue<>() {
        @Override
        protected Optional<List<Field>> computeValue(Class<?> type) {
            return fieldsOf(type);
        }
    };

    private KeyDigest() {}

    static byte[] of(Object key) {
        return of(key, 0);
    }

    private static byte[] of(Object part, int depth) {
        if (depth > DEEPEST) {
            throw refusal(part, "it refers to itself or is nested too deeply", null);
        }
        if (part == null) {
            return combine("null", Stream.empty());
        }
        if (part instanceof Set<?> set) {
            return combine("set", each(set, depth).sorted(Arrays::compare));
        }
        if (part instanceof Map<?, ?> map) {
            var pairs = map.entrySet().stream().map(entry -> Arrays.asList(entry.getKey(), entry.getValue())).toList();
            return combine("map", each(pairs, depth).sorted(Arrays::compare));
        }
        if (part instanceof List<?> list) {
            return combine("list", each(list, depth));
        }
        if (part instanceof Object[] array) {
            return combine("array", each(Arrays.asList(array), depth));
        }
        if (part instanceof Optional<?> optional) {
            return combine("optional", each(optional.stream().toList(), depth));
        }
        if (part instanceof java.sql.Date || part instanceof java.sql.Time) {
            return serialized(new Date(((Date) part).getTime()));
        }
        return FIELDS.get(part.getClass())
                .map(fields -> fields.stream().map(field -> ReflectionUtils.getField(field, part)).toList())
                .map(state -> combine("object " + part.getClass().getName(), each(state, depth)))
                .orElseGet(() -> serialized(part));
    }

    private static Stream<byte[]> each(Collection<?> parts, int depth) {
        return parts.stream().map(part -> of(part, depth + 1));
    }

    private static byte[] combine(String kind, Stream<byte[]> parts) {
        MessageDigest digest = sha256();
        digest.update((kind + "\0").getBytes(StandardCharsets.UTF_8));
        parts.forEachOrdered(digest::update);
        return digest.digest();
    }

    private static byte[] serialized(Object part) {
        MessageDigest digest = sha256();
        try (var out = new ObjectOutputStream(new DigestOutputStream(OutputStream.nullOutputStream(), digest))) {
            out.writeObject(part);
        } catch (IOException e) {
            throw refusal(part, "it is neither a record nor serializable", e);
        }
        return digest.digest();
    }

    private static Optional<List<Field>> fieldsOf(Class<?> type) {
        boolean isPlain = type.isRecord()
                || Serializable.class.isAssignableFrom(type) && !Externalizable.class.isAssignableFrom(type);
        if (!isPlain || type.isArray()) {
            return Optional.empty();
        }
        var fields = new ArrayList<Field>();
        for (Class<?> level = type; level != Object.class && level != Record.class; level = level.getSuperclass()) {
            boolean writesItself = Stream.of(level.getDeclaredMethods())
                    .anyMatch(method -> Set.of("writeObject", "writeReplace").contains(method.getName()));
            // The JDK's classes are left out by name, since a flag of one JVM can open them.
            if (writesItself || level.getName().startsWith("java.")) {
                return Optional.empty();
            }
            Stream.of(level.getDeclaredFields())
                    .filter(field -> (field.getModifiers() & (Modifier.STATIC | Modifier.TRANSIENT)) == 0)
                    .sorted(Comparator.comparing(Field::getName))
                    .forEach(fields::add);
        }
        return fields.stream().allMatch(Field::trySetAccessible) ? Optional.of(fields) : Optional.empty();
    }

    private static IllegalArgumentException refusal(Object part, String reason, Exception cause) {
        String what = part == null ? "null" : "a " + part.getClass().getName();
        return new IllegalArgumentException(
                "cannot use " + what + " in a cache key, since " + reason + "; give the annotation a key", cause);
    }

    private static MessageDigest sha256() {
        try {
            return MessageDigest.getInstance("SHA-256");
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException("every JVM has SHA-256", e);
        }
    }
}
